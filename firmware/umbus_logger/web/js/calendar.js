"use strict";
// The logger's local days and months, from its POSIX rule, as system/zone.py has them.
// Times are Unix seconds. A day is counted from 1970-01-01, and a month as 12 times its year plus 0 to 11.

const HOUR_S = 3600;
const DAY_S = 86400;
const utcDate = (seconds) => new Date(1000 * seconds);
const firstDay = (month) => Date.UTC(0, month - 12 * 1900) / 1000 / DAY_S;
const monthOf = (day) => 12 * utcDate(day * DAY_S).getUTCFullYear() + utcDate(day * DAY_S).getUTCMonth();

function ruleSeconds(text) {
  const [hours, minutes = 0, seconds = 0] = text.replace(/[-+]/, "").split(":").map(Number);
  return (text[0] == "-" ? -1 : 1) * (hours * HOUR_S + minutes * 60 + seconds);
}

// When the clocks change, in local time: Mmonth.week.weekday, Jday without leap days, or a day from 0.
function changeTime(text, january) {
  const [date, time = "2"] = text.split("/"), [number, week, weekday] = date.match(/\d+/g).map(Number);
  let day = firstDay(january) + number;
  if (date[0] == "J") day = number > 59 ? firstDay(january + 2) + number - 60 : day - 1;
  if (date[0] == "M") {
    day = firstDay(january + number - 1);
    day += ((weekday - utcDate(day * DAY_S).getUTCDay() + 7) % 7) + 7 * (week - 1);
    if (day >= firstDay(january + number)) day -= 7;
  }
  return day * DAY_S + ruleSeconds(time);
}

class Zone {
  constructor(rule) {
    const [times, ...changes] = rule.split(","), [, usual, summer] = times.split(/<.*?>|[A-Za-z]+/);
    this.usual = -ruleSeconds(usual);
    this.summer = summer ? -ruleSeconds(summer) : this.usual + (changes.length && HOUR_S);
    this.changes = changes;
    this.days = new Periods(this, false);
    this.months = new Periods(this, true);
  }

  offset(time) {
    if (!this.changes.length) return this.usual;
    const january = 12 * utcDate(time).getUTCFullYear();
    const start = changeTime(this.changes[0], january) - this.usual, end = changeTime(this.changes[1], january) - this.summer;
    // South of the equator, summer spans the new year.
    return (start < end ? start <= time && time < end : time < end || start <= time) ? this.summer : this.usual;
  }

  dayOf(time) {
    return Math.floor((time + this.offset(time)) / DAY_S);
  }

  // Also where a change skips midnight or repeats it.
  startOf(day) {
    const early = day * DAY_S - Math.max(this.usual, this.summer);
    return this.dayOf(early) >= day ? early : day * DAY_S - Math.min(this.usual, this.summer);
  }

  iso(time) {
    const offset = this.offset(time);
    return utcDate(time + offset).toISOString().slice(0, 19) + (offset < 0 ? "-" : "+") + utcDate(Math.abs(offset)).toISOString().slice(11, 16);
  }

  text(time, options = { dateStyle: "medium", timeStyle: "short" }) {
    return dateText(time + this.offset(time), options);
  }
}

class Periods {
  constructor(zone, isMonthly) {
    Object.assign(this, { zone, isMonthly });
  }

  of(time) {
    return this.isMonthly ? monthOf(this.zone.dayOf(time)) : this.zone.dayOf(time);
  }

  firstDay(period) {
    return this.isMonthly ? firstDay(period) : period;
  }

  end(period) {
    return this.zone.startOf(this.firstDay(period + 1));
  }

  name(period) {
    return utcDate(this.firstDay(period) * DAY_S).toISOString().slice(0, this.isMonthly ? 7 : 10);
  }

  text(period, options = this.isMonthly ? { month: "long", year: "numeric" } : { dateStyle: "medium" }) {
    return dateText(this.firstDay(period) * DAY_S, options);
  }
}
