"use strict";
// The table of all flats for a month or a year, to print or to download.

const MOST_FETCHED_MONTHS = 60;
// The months that are shown, and their rows once they are all there.
let bill = {};

function offerPeriods() {
  const { months } = logger.zone, select = $("#period"), current = months.of(now()), chosen = select.value;
  const oldest = Math.min(current, months.of(logger.archives.months[0]?.[1] || now())) - (logger.archives.past.length && MOST_FETCHED_MONTHS);
  const options = [];
  for (let month = current; month >= oldest; month--) {
    if (month == current || month % 12 == 11) options.push(option([month - (month % 12), month], `All of ${Math.floor(month / 12)}`));
    options.push(option([month, month], months.text(month)));
  }
  if (options.length != select.length) select.replaceChildren(...options);
  select.value = chosen || Array(2).fill(Math.max(oldest, current - 1));
  return select.value.split(",").map(Number);
}

async function loadBill() {
  const [first, last] = offerPeriods(), { months } = logger.zone, current = months.of(now());
  if (bill.first != first || bill.last != last) bill = { first, last };
  const own = bill;
  showBill();
  await catchUp();
  // The overview has fetched the last two months together.
  const rows = await (first >= current - 1 ? consumption(months, current - 1, current) : consumption(months, first, last));
  own.rows = rows.filter((row) => first <= row.period && row.period <= last);
  showBill();
}

// In the order of the names. A meter that has no row gets an empty one, so that no flat is overlooked.
function billRows(rows, period) {
  const chosen = rows.filter((row) => $("#all-counters").checked || row.isLead);
  const missing = logger.meters.filter((meter) => !chosen.some((row) => row.place == markOf(meter).place));
  const empty = missing.map((meter) => ({ period, meter: meter.name || meter.address, address: meter.address, id: markOf(meter).id, note: "has no counter's value for this period" }));
  return [...chosen, ...empty].sort((one, other) => byName(one.meter, other.meter) || one.period - other.period);
}

// What a flat's months add up to. With a month that has a note, the sum may lack something.
function sumRow(own) {
  const { sums, note } = amountOf(own);
  return make("tr", { className: "sum" },
    cell("", bold(`${flatText(own[0])}: sum`), div("soft", own[0].label), note && div("note", "Mind the notes above")),
    [1, 2, 3].map(() => cell("wide")),
    cell("number", sums.map((sum) => div("", bold(quantity(...sum))))),
  );
}

const flatText = (row) => (row.meter == row.address ? `Meter ${row.id || row.address}` : row.meter);

function showBill() {
  const { zone } = logger, { first, last } = bill, rows = bill.rows ? billRows(bill.rows, first) : [];
  const number = (value) => value != null && numberText(exactText(value));
  fill("#bill h2", `${logger.status.name}: ${$("#period").selectedOptions[0].text}`);
  for (const each of document.querySelectorAll("#bill button")) each.disabled = !bill.rows;
  const monthRow = (row) => tableRow(
    cell("", bold(flatText(row)), div("soft", joined(first < last && zone.months.text(row.period), mediumText(row.medium), row.id, row.label)), row.note && div("note", words(row.note))),
    cell("number wide", number(row.start?.value)),
    cell("number wide", number(row.end?.value)),
    cell("soft wide", row.end && zone.text(row.end.time)),
    cell("number", bold(row.consumption == null ? "–" : quantity(exactText(row.consumption), row.unit))),
  );
  // A flat's main counter goes on through an exchange, even under another key.
  const counters = groupBy(rows, (row) => [row.meter, row.isLead || row.key].join());
  fill("#bill tbody", [...counters.values()].map((own) => [own.map(monthRow), own.length > 1 && sumRow(own)]));
  const notes = rows.filter(noteOf).length, isRunning = last >= zone.months.of(now());
  fill("#bill-state", !bill.rows ? "Reading the archive…" : joined(
    logger.isDamaged && "The archive is damaged, and rows may be missing",
    isRunning && "This month is still running",
    notes ? `Read the ${counted(notes, "note")} before you bill` : !isRunning && "Every reading lies within an hour of its midnight",
    "Nothing is estimated",
  ));
  const range = { from: zone.months.name(first), to: zone.months.name(last), semicolons: +hasSemicolons() };
  $("#readings").href = "api/readings.csv?" + new URLSearchParams(range);
}

const hasSemicolons = () => $("#csv-form").value == ",";

function downloadRows(rows, periods, first) {
  const { months } = logger.zone, span = distinct([bill.first, bill.last].map((month) => months.name(month))).join("-to-");
  const warning = logger.isDamaged ? "INCOMPLETE: a part of the archive is damaged" : "";
  download(`${logger.status.name}-${periods.isMonthly ? "" : "days-"}${span}.csv`, consumptionCsv(billRows(rows, first), periods, hasSemicolons()) + warning);
}

$("#csv-form").value = DECIMAL_MARK;
$("#csv-form").onchange = $("#all-counters").onchange = showBill;
$("#period").onchange = () => loadBill().catch(showFailure);
$("#print").onclick = () => print();
$("#download").onclick = () => downloadRows(bill.rows, logger.zone.months, bill.first);
$("#download-days").onclick = action(async () => {
  const { days } = logger.zone, first = firstDay(bill.first);
  toast("Reading the archive. With many meters this takes minutes.");
  downloadRows(await consumption(days, first, firstDay(bill.last + 1) - 1), days, first);
});
