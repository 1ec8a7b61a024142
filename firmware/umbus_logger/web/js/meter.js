"use strict";
// One meter: what is wrong with it, its consumption, and its values.

// Of the meter that is shown. Opening another replaces it, so that late answers go astray.
let card = {};
const shownMeter = () => logger.meters.find((meter) => meter.address == card.address);
const labelOf = (value) => value.label || words(value.key);

function openMeter(address) {
  card = { address, recent: {}, rows: {} };
  for (const part of ["#meter h2", "#identity", "#trouble", "#tiles", "#values", "#stored", "#days svg", "#months svg"]) fill(part);
}

async function loadMeter() {
  const own = card, meter = shownMeter();
  if (!meter) return (location.hash = "");
  for (const kind of ["days", "months"]) if (!own.rows[kind]) fill(`#${kind} p`, "Reading the archive…");
  const show = (part) => () => own == card && part();
  showHead();
  [own.details] = await api(meterPath(meter.address)).catch(() => api(meterPath(meter.address) + "?labels=0"));
  show(showHead)();
  show(showValues)();
  if (meter.alarms) await loadEvents().then(show(showHead));
  // Unasked only once, and never of a meter that rations its read-outs.
  if (own == card && isFailing(meter) && !own.diagnosis && !meter.options?.min_gap_s) await diagnose();
  await catchUp();
  await loadRecent(own.recent, markOf(meter), show(showTiles));
  for (const kind of ["days", "months"]) if (own == card) await loadBars(kind);
}

async function diagnose() {
  const own = card;
  own.diagnosis = await api("diagnosis", "POST", { address: own.address });
  if (own == card) showHead();
}

function failureNotice(meter) {
  const facts = card.diagnosis || { result: meter.result, error: meter.last_error };
  if (facts.result == "ok") return div("notice", bold("It has answered just now. "), "Press Read now. If it fails often, raise Attempts under Edit, and check the wiring.");
  const heard = facts.result == "silence" ? `Heard ${facts.echoed ? "only our own echo" : "nothing"}.` : facts.heard && `Heard ${facts.heard}`;
  return div("notice",
    bold(words(facts.error || facts.result) + ". "), heard,
    make("ul", {}, present(meterAdvice(facts)).map((advice) => make("li", {}, advice))),
    button("Listen to the bus", diagnose),
  );
}

function keyForm(meter) {
  const save = async (form) => {
    await api(meterPath(meter.address), "PUT", { key: keyDigits(form.key.value) });
    form.reset();
    forgetMarks();
  };
  return make("form", { className: "notice", onsubmit: action(save) },
    bold(meter.options?.has_key ? "The key does not fit this meter. " : "This meter is encrypted. "),
    "Its supplier has the key. The readings are logged meanwhile, and the key opens them too.",
    make("label", {}, "Key (32 hex digits)", make("input", { name: "key", required: true, autocomplete: "off" })),
    div("actions", make("button", { className: "main" }, "Save key")),
  );
}

function showHead() {
  const meter = shownMeter(), { details = {} } = card, troubles = troublesOf(meter), mark = markOf(meter);
  const age = details.age_s != null && `read ${duration(details.age_s)} ago`;
  fill("#meter h2", titleOf(meter));
  fill("#identity", joined(mediumText(mark.medium), mark.maker, mark.id, primaryText(meter), age),
    details.flags?.map((flag) => span(details.faults.includes(flag) ? "chip bad" : "chip", words(flag))));
  const notice = (trouble) => {
    if (/silent|failed/.test(trouble) && isFailing(meter)) return failureNotice(meter);
    if (trouble == "needs_key") return keyForm(meter);
    const [what, advice] = alarmText(trouble), event = logger.events?.findLast((event) => event.address == meter.address && event.alarm == trouble);
    return div("notice", bold(what + ". "), advice.replace(/^Open the meter.*/, ""), div("", trouble == "unreadable" ? details.error : event?.detail && words(event.detail)));
  };
  renew("#trouble", troubles.map(notice));
}

// The rows of the counter that is chosen; at first, of the one that each meter is billed by.
const ofCounter = (rows = []) => rows.filter((row) => (card.counter ? row.key == card.counter : row.isLead));

function showTiles() {
  const mark = markOf(shownMeter()), { months } = logger.zone, month = months.of(now());
  const totals = (mark.telegrams || []).flat(), lead = mark.telegrams && leadOf(mark), chosen = totals.find(({ key }) => key == card.counter) || lead;
  fill("#counter", totals.map((total) => option(total == lead ? "" : total.key, total.getLabel())));
  Object.assign($("#counter"), { value: card.counter || "", hidden: totals.length < 2 });
  const tile = (title, value, note) => div("card", div("soft", title), bold(value), div("soft", note));
  const amountTile = ([column, title]) => {
    const amount = card.recent[column] && amountOf(ofCounter(card.recent[column].get(mark.place)));
    return tile(title, amount ? amountNodes(amount) : "…", amount?.note && "* " + amount.note);
  };
  fill("#tiles", Object.entries({ today: "Today", month: "This month", before: months.text(month - 1) }).map(amountTile),
    tile("Reading", chosen?.value != null ? quantity(chosen.text, chosen.unit) : "–", chosen?.getLabel()));
}

// The first and last period of a chart: the days of a month, or the twelve months up to one.
function barSpan(kind) {
  const month = logger.zone.months.of(now()) + (card[kind + "Shift"] || 0);
  return kind == "days" ? [firstDay(month), firstDay(month + 1) - 1] : [month - 11, month];
}

// A year before 29 February is no day.
function yearEarlier(periods, period) {
  if (periods.isMonthly) return period - 12;
  const month = monthOf(period), day = firstDay(month - 12) + period - firstDay(month);
  return monthOf(day) == month - 12 ? day : NaN;
}

async function loadBars(kind) {
  const own = card, periods = logger.zone[kind], mark = markOf(shownMeter()), [first, last] = barSpan(kind), rows = [];
  const earlier = yearEarlier(periods, first);
  for (const [from, to] of kind == "days" ? [[first, last], [earlier, firstDay(monthOf(earlier) + 1) - 1]] : [[earlier, last]]) {
    rows.push(...(await consumption(periods, from, to, mark)));
    if (own != card || barSpan(kind)[0] != first) return;
    own.rows[kind] = { first, last, rows };
    showBars(kind);
  }
}

function showBars(kind) {
  if (!card.rows?.[kind] || $("#meter").hidden) return;
  const periods = logger.zone[kind], { first, last } = card.rows[kind], rows = ofCounter(card.rows[kind].rows), unit = rows.at(-1)?.unit;
  const byPeriod = groupBy(rows, (row) => row.period), started = Math.min(...byPeriod.keys()), current = periods.of(now());
  const bar = (period) => {
    const own = byPeriod.get(period) || [], amount = amountOf(own);
    return { ...amount, number: own.every((row) => row.unit == unit) ? amount.number : null };
  };
  const slots = Array.from({ length: last - first + 1 }, (_, at) => {
    const period = first + at, now = bar(period), before = bar(yearEarlier(periods, period));
    const caption = `${periods.text(period)}: ${amountText(now)}${period == current ? " so far" : ""}${now.note && ` (${now.note})`}. A year earlier: ${amountText(before)}.`;
    const label = periods.isMonthly ? periods.text(period, { month: "short" }) : String(at + 1);
    return { now, before, caption, label, isGap: now.number == null && started <= period && period <= current };
  });
  const { months } = logger.zone, short = { month: "short", year: "numeric" };
  fill(`#${kind} h3`, periods.isMonthly ? `${months.text(first, short)} – ${months.text(last, short)}` : months.text(monthOf(first)));
  $(`#${kind} .later`).disabled = last >= current;
  const say = (caption) => fill(`#${kind} p`, caption);
  drawBars($(`#${kind} svg`), slots, unit, say);
  say(slots.findLast((slot) => slot.now.number != null)?.caption || "No consumption is known for this time.");
}

function valueRow(value) {
  const isNumber = typeof value.value == "number", text = value.text === null ? "–" : isNumber ? quantity(value.text, value.unit) : value.text.replace(/^(\d{4}-\d\d-\d\d)T/, "$1 ");
  const properties = { className: "row value", disabled: !isNumber, title: value.error || "", onclick: () => openPlot(value) };
  return make("button", properties, span("", labelOf(value)), bold(text));
}

const isDate = (text) => /^\d{4}-\d\d-\d\d/.test(text);

// What a meter has stored, under the date that it gives for it; the newest first.
function showValues() {
  const { values } = card.details, stored = values.filter((value) => !value.current);
  const dates = stored.filter((value) => /^(due_date|date(_time)?_(storage_\d+|due_date|previous_\w+))$/.test(value.key) && isDate(value.text));
  const dateOf = ({ key }) => dates.find((date) => (key + "_").includes(datedSuffix(date.key) + "_"))?.text.slice(0, 10);
  // Without a date, those of one storage still belong together.
  const storageOf = (value) => labelOf(value).match(/previous .*|storage \d+|at due date/)?.[0] || "without a date";
  const groups = [...groupBy(stored.filter((value) => !dates.includes(value)), (value) => dateOf(value) || storageOf(value))];
  groups.sort(([one], [other]) => (isDate(one) && isDate(other) ? byName(other, one) : byName(one, other)));
  const unfolded = [...document.querySelectorAll("#stored [open] summary")].map((summary) => summary.textContent);
  fill("#values", values.filter((value) => value.current).map(valueRow));
  fill("#stored", groups.map(([date, own], at) => {
    const heading = isDate(date) ? dateText(Date.parse(date) / 1000, { dateStyle: "long" }) : words(date);
    return make("details", { open: unfolded.length ? unfolded.includes(heading) : !at }, make("summary", {}, heading), own.map(valueRow));
  }));
  $("#values").parentNode.hidden = !values.length;
  $("#stored").parentNode.hidden = !groups.length;
}

function openPlot(value) {
  const note = $("#plot .soft"), period = $("#plot select"), { address } = card;
  fill("#plot h2", `${titleOf(shownMeter())}: ${labelOf(value)}`);
  $("#plot").showModal();
  period.onchange = async () => {
    const query = (note.query = new URLSearchParams({ address, key: value.key, hours: period.value }));
    note.textContent = "Reading the log…";
    fill("#plot svg");
    const { points = [], message } = await api("history?" + query).catch((error) => error);
    if (note.query != query) return;
    note.textContent = message || (points[0]?.[1] ? "From " + logger.zone.text(points[0][1]) : counted(points.length, "reading"));
    (onresize = () => $("#plot").open && drawLine($("#plot svg"), points, value.unit))();
  };
  period.onchange();
}

const showBothBars = () => ["days", "months"].forEach(showBars);
for (const [kind, months] of [["days", 1], ["months", 12]]) {
  for (const [side, sign] of [["earlier", -1], ["later", 1]]) {
    $(`#${kind} .${side}`).onclick = () => {
      card[kind + "Shift"] = Math.min(0, (card[kind + "Shift"] || 0) + sign * months);
      fill(`#${kind} p`, "Reading the archive…");
      loadBars(kind).catch(showFailure);
    };
  }
}
$("#counter").onchange = (event) => {
  card.counter = event.target.value;
  showTiles();
  showBothBars();
};
$("#read-one").onclick = action(() => {
  card.diagnosis = null;
  return readNow({ address: card.address });
});
addEventListener("resize", showBothBars);
