"use strict";
// The first view: every meter with its consumption, to search and to sort.

const SHOWN_EVENTS = 30;
const order = { column: "name", sign: 1 };
// By column: the rows of its period, by place.
const recent = {};

// A period that is still running needs no warning that it is. One that is over does: its meter has fallen silent.
const noteOf = (row) => (row.isRunning ? row.note.replace(new RegExp(`(; )?ends [^;]*${LATEST}`), "") : row.note);

// Rows of one place and period as one amount. An exchange makes two, which may even differ in their unit.
function amountOf(rows = []) {
  const units = [...groupBy(rows.filter((row) => row.consumption != null), (row) => row.unit)];
  const sums = units.map(([unit, same]) => [exactText(same.reduce((sum, row) => sum + row.consumption, 0n)), unit]);
  const note = distinct(rows.map(noteOf).filter(Boolean)).join("; ");
  return { sums, note, hasNote: note, number: sums.length == 1 ? +sums[0][0] : null };
}
// For a glance. The monthly table has every digit.
const rounded = (text) => +(+text).toFixed(text >= 100 ? 1 : text >= 10 ? 2 : 3);
const quantity = (text, unit) => [numberText(text), make("small", {}, unit && "\u00a0" + unit)];
const amountText = ({ sums }) => sums.map(([text, unit]) => `${numberText(rounded(text))}\u00a0${unit}`).join(" + ") || "no value";
const amountNodes = ({ sums, note }) => make("span", { title: note, className: note && "noted" }, sums.length ? sums.map(([text, unit], at) => [at && " + ", quantity(rounded(text), unit)]) : "–");

// Of `only` one place, or of all. The days come first, since they are quicker.
async function loadRecent(into, only, onProgress) {
  const { days, months } = logger.zone, today = days.of(now()), month = months.of(now());
  const byPlace = (rows, period) => groupBy(rows.filter((row) => row.period == period), (row) => row.place);
  into.today = byPlace(await consumption(days, today, today, only), today);
  onProgress();
  const rows = await consumption(months, month - 1, month, only);
  Object.assign(into, { month: byPlace(rows, month), before: byPlace(rows, month - 1) });
  onProgress();
}

function overviewEntry(meter) {
  const mark = markOf(meter), lead = mark.telegrams && leadOf(mark), troubles = troublesOf(meter).map((trouble) => alarmText(trouble)[0]);
  const about = joined(meter.name ? joined(mediumText(mark.medium), mark.id) : NO_NAME, primaryText(meter));
  const entry = { meter, lead, troubles, about, name: titleOf(meter), reading: { number: lead?.value == null ? null : +lead.text } };
  for (const column in recent) entry[column] = amountOf(recent[column].get(mark.place)?.filter((row) => row.isLead));
  return entry;
}

function compareEntries(one, other) {
  const { column, sign } = order, number = (entry) => entry[column]?.number ?? -Infinity * -sign;
  if (column == "name") return sign * byName(one.name, other.name);
  // Like with like: kWh and m³ are not compared.
  return byName(one.lead?.unit ?? "~", other.lead?.unit ?? "~") || sign * (number(one) - number(other)) || byName(one.name, other.name);
}

function showOverview() {
  const terms = $("#search").value.toLowerCase().replace(/(\d{4})[ -](?=\d{4})/, "$1").split(" "), all = logger.meters.map(overviewEntry);
  const entries = all.filter(({ name, about, troubles }) => terms.every((term) => [name, about, troubles].join().toLowerCase().includes(term)));
  const amountCell = (amount) => cell("number", amount ? amountNodes(amount) : span("soft", "…"));
  fill("#meters tbody", entries.sort(compareEntries).map(({ meter, lead, troubles, about, today, month, before }) => make("tr",
    { onclick: () => (location.hash = "meter/" + meter.address) },
    cell("", meterLink(meter), troubles.map((trouble) => span("chip bad", trouble)), div("soft", about)),
    [today, month, before].map(amountCell),
    cell("number soft wide", lead?.value != null && quantity(lead.text, lead.unit)),
  )));
  for (const heading of document.querySelectorAll("#meters th")) {
    heading.ariaSort = heading.dataset.column == order.column ? (order.sign > 0 ? "ascending" : "descending") : null;
  }
  const times = logger.newest.map((mark) => mark.time).filter(Boolean);
  fill("#meters caption", joined(
    entries.length < all.length && `${entries.length} of ${all.length} meters`,
    times.length && "Last read " + logger.zone.text(Math.max(...times)),
    $("#meters .noted") && "* Has a note: open the meter to read it",
  ));
}

async function loadEvents() {
  const { last_alarm } = logger.status;
  if (last_alarm && logger.eventsUpTo != last_alarm) Object.assign(logger, { events: (await api("alarms")).events, eventsUpTo: last_alarm });
  return logger.events || [];
}

async function showEvents() {
  $("#events").hidden = !logger.status.last_alarm;
  if (!$("#events").open) return;
  fill("#events div", (await loadEvents()).slice(-SHOWN_EVENTS).reverse().map((event) => div("row",
    div("", bold(`${event.meter || "Logger"}: ${alarmText(event.alarm)[0]}${event.active ? "" : " (over)"}`, event.active ? "bad" : "good"), div("soft", event.detail)),
    div("soft", event.time && logger.zone.text(Date.parse(event.time) / 1000)),
  )));
}

async function loadOverview() {
  showOverview();
  await catchUp();
  await loadRecent(recent, null, showOverview);
  await showEvents();
}

const readNow = async (body) => ((await api("read", "POST", body)).ok ? "Read and stored." : "A meter did not answer.");
$("#read-all").onclick = action(() => readNow({}));
$("#search").oninput = showOverview;
$("#events").ontoggle = () => showEvents().catch((error) => toast(error.message));
for (const heading of document.querySelectorAll("#meters th")) {
  heading.onclick = () => {
    const { column } = heading.dataset;
    Object.assign(order, { column, sign: column == order.column ? -order.sign : column == "name" ? 1 : -1 });
    showOverview();
  };
}
