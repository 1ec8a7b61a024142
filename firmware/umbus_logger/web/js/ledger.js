"use strict";
// From read-outs to rows of consumption. It follows billing/series.py, accounts.py and dated.py step by step,
// and test_page_ledger.py holds it to their rows. A Pico W has no heap for them beside a large bus.

// A read-out this close to a period's end stands for it.
const NEAR_S = 3600;
const FIRST = "the meter's first read-out";
const STORED = "the meter's own stored value";
const LATEST = "the latest read-out";

// Numbers are BigInts with this many decimal places, so that differences are exact.
const PLACES = 60;
function exact(text) {
  const [whole, fraction = ""] = text.split(".");
  return BigInt(whole + fraction.padEnd(PLACES, "0").slice(0, PLACES));
}
function exactText(number) {
  if (number < 0) return "-" + exactText(-number);
  const digits = String(number).padStart(PLACES + 1, "0");
  return `${digits.slice(0, -PLACES)}.${digits.slice(-PLACES)}`.replace(/\.?0*$/, "");
}

function distance(late) {
  const [size, unit] = Math.abs(late) >= 2 * DAY_S ? [DAY_S, "day"] : [HOUR_S, "hour"];
  return `${counted(Math.round(Math.abs(late) / size), unit)} ${late > 0 ? "late" : "early"}`;
}

// One total of one meter at one place. `onCut` gets each period's outcome.
class Series {
  constructor(periods, time, value, source, origin, onCut) {
    this.last = this.start = { time, value, source, rolled: 0n, falls: 0 };
    Object.assign(this, { periods, origin, onCut, period: periods.of(time) });
  }

  // The periods up to this time whose end has no read-out near it.
  missedEnds(time) {
    const missed = [];
    for (let period = this.period; this.periods.end(period) < time - NEAR_S; period++) {
      if (this.periods.end(period) > this.last.time + NEAR_S) missed.push(period);
    }
    return missed;
  }

  // `range` is what the counter has run over.
  add(time, value, source, range = 0n) {
    const { last } = this, point = { time, value, source, rolled: last.rolled + range, falls: last.falls + (!range && value < last.value) };
    for (let due; time >= (due = this.periods.end(this.period)); this.period++) {
      const end = due - last.time <= time - due ? last : point;
      // A first read-out just before midnight only opens the next period.
      const onlyOpens = end == this.start && due - end.time <= NEAR_S;
      if (!(this.origin && onlyOpens)) this.cut(end, "");
      if (!onlyOpens) this.origin = "";
      this.start = end;
    }
    this.last = point;
  }

  close(ending) {
    if (this.last != this.start || this.origin) this.cut(this.last, ending);
  }

  cut(end, ending) {
    const { start, period, origin, periods } = this, notes = [];
    if (end == start) return this.onCut({ period, end, note: origin ? "has only " + origin : "has no read-out of its own" });
    for (const [point, verb, due, reason] of [[start, "starts", periods.end(period - 1), origin], [end, "ends", periods.end(period), ending]]) {
      if (point.source) notes.push(`${verb} with ${point.source}`);
      if (Math.abs(point.time - due) > NEAR_S) notes.push(`${verb} ${distance(point.time - due)}${reason && ", with " + reason}`);
    }
    const used = end.value + end.rolled - start.value - start.rolled;
    if (end.rolled != start.rolled) notes.push("the counter rolled over");
    if (used < 0) notes.push("the counter fell from " + exactText(start.value));
    else if (end.falls != start.falls) notes.push("the counter fell on the way");
    this.onCut({ period, start, end, consumption: used < 0 ? null : used, note: notes.join("; ") });
  }
}

const BINARY_CODINGS = [1, 2, 3, 4, 6, 7];
const BCD_CODINGS = [9, 10, 11, 12, 14];

// The counter's range, if running over that leaves an advance of under a tenth of it.
function rollOver({ coding, size, factor, exponent }, fall) {
  const bits = BigInt(8 * size), step = BigInt(factor) * 10n ** BigInt(PLACES + exponent);
  const counts = BINARY_CODINGS.includes(coding) ? [1n << bits, 1n << (bits - 1n)] : BCD_CODINGS.includes(coding) ? [100n ** BigInt(size)] : [];
  return counts.map((count) => count * step).find((range) => fall <= range && 9n * range < 10n * fall);
}

// The ending that a date's key shares with the keys of the values which it dates.
const datedSuffix = (key) => (key == "due_date" ? "_" + key : key.match(/^date(?:_time)?(_.*)/)?.[1]);

// Makers date a month's end on its last day, or on the first of the next.
function monthEnded(text) {
  const [date, time] = String(text).split("T"), day = /^\d{4}-\d\d-\d\d$/.test(date) && Date.parse(date) / 1000 / DAY_S;
  if (!day) return;
  const month = monthOf(day + 1), late = (day - firstDay(month)) * DAY_S + (time ? ruleSeconds(time.slice(0, 5)) : 0);
  if (time ? Math.abs(late) <= HOUR_S : late <= 0) return month - 1;
}

// By month: what these read-outs have stored of a total.
function storedMonths(marks, total) {
  const stored = new Map();
  for (const fields of marks.flatMap((mark) => mark.telegrams)) {
    for (const date of fields.filter((field) => !field.current && datedSuffix(field.key))) {
      const month = monthEnded(date.text), field = fields.find(({ key }) => key == total.key + datedSuffix(date.key));
      if (month && field?.unit == total.unit && field.value != null) stored.set(month, field.value);
    }
  }
  return stored;
}

const LEADING_KEYS = [/^(heat_)?energy(_forward)?$/, /^hca_units/, /^energy/, /^volume(_forward)?$/, /./];

// The counter that a meter is billed by.
function leadOf(mark) {
  const totals = mark.telegrams.flat().filter((field) => field.current);
  return LEADING_KEYS.flatMap((pattern) => totals.filter(({ key }) => pattern.test(key)))[0];
}

// One place. Consumption is never taken across two meters, nor across two units.
class Account {
  rows = [];
  series = new Map();

  // `past` holds the months that were fetched from meters.
  constructor(periods, past) {
    Object.assign(this, { periods, past });
  }

  // `goesOn` says that it is the first here only because the earlier ones were not needed.
  add(mark, goesOn) {
    const isFirst = !this.mark, kind = ({ id, maker, medium }) => [id, maker, medium].join();
    if (!isFirst && kind(mark) != kind(this.mark)) this.close("the meter's last read-out");
    this.mark = mark;
    const origin = this.series.size ? "the first read-out that has this total in this unit" : goesOn ? "" : FIRST;
    const source = mark.isDoubted ? "a read-out whose time is uncertain" : "";
    for (const fields of mark.telegrams) {
      const totals = fields.filter((field) => field.current && field.value != null);
      const seriesOf = (total) => this.series.get(total.key + " " + total.unit);
      const needsStored = this.periods.isMonthly && (isFirst || totals.some((total) => seriesOf(total)?.missedEnds(mark.time).length));
      // A first read-out's own dates open no account.
      const sources = needsStored ? [...this.past.filter((old) => identityOf(old) == identityOf(mark)), ...(this.series.size ? [mark] : [])] : [];
      for (const total of totals) {
        const stored = storedMonths(sources, total), series = seriesOf(total);
        if (series) this.goOn(series, total, source, stored);
        else this.begin(total, source, origin, stored);
      }
    }
  }

  begin(total, source, origin, stored) {
    const { key, unit } = total, label = total.getLabel(), { periods } = this, isLead = total == leadOf(this.mark);
    const onCut = (cut) => {
      const { place, name, address, id, medium } = this.mark;
      this.rows.push({ ...cut, place, meter: name || address, address, id, medium, key, label, unit, isLead });
    };
    const ends = [...stored].map(([month, value]) => [periods.end(month), value, STORED]).filter(([time]) => time < this.mark.time);
    const [first, ...later] = [...ends.sort((one, other) => one[0] - other[0]), [this.mark.time, total.value, source]];
    const series = new Series(periods, ...first, origin, onCut);
    for (const point of later) series.add(...point);
    this.series.set(key + " " + unit, series);
  }

  goOn(series, total, source, stored) {
    for (const month of series.missedEnds(this.mark.time)) {
      // A stored value that does not lie between its neighbours is not what it seems.
      const value = stored.get(month);
      if (series.last.value <= value && value <= total.value) series.add(this.periods.end(month), value, STORED);
    }
    const fall = series.last.value - total.value;
    series.add(this.mark.time, total.value, source, fall > 0 ? rollOver(total, fall) : 0n);
  }

  close(ending) {
    for (const series of this.series.values()) {
      series.close(series.last.time < this.mark.time ? "the last read-out that has this total in this unit" : ending);
    }
    this.series.clear();
  }
}

// Each place's marks by their time. Of one that is there twice, the later copy counts.
function byPlaceInOrder(marks) {
  const single = [...new Map(marks.map((mark) => [mark.seq + " " + mark.time, mark])).values()];
  return [...groupBy(single.sort((one, other) => one.time - other.time || one.seq - other.seq), (mark) => mark.place).values()];
}

// The rows of the periods from `first` to `last`. A place needs its read-outs in them, and one more on each side.
function ledgerRows(periods, first, last, marks, past) {
  return byPlaceInOrder(marks).flatMap((own) => {
    const account = new Account(periods, past);
    const start = periods.end(first - 1);
    withNeighbours(own, start, periods.end(last)).forEach((mark, at) => account.add(mark, !at && !mark.opensStay && Math.abs(mark.time - start) <= NEAR_S));
    account.close(LATEST);
    return account.rows.filter((row) => first <= row.period && row.period <= last);
  });
}

const withNeighbours = (inOrder, start, end) => inOrder.filter((_, at) => !(inOrder[at + 1]?.time < start || inOrder[at - 1]?.time >= end));
