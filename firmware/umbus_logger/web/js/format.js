"use strict";
// Words, numbers and dates for people, and CSV for spreadsheets.

const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
const counted = (count, noun) => `${count} ${noun}${count == 1 ? "" : "s"}`;
const joined = (...parts) => parts.filter(Boolean).join(" · ");
const mediumText = (medium) => medium && words(medium.replace(/_(return|flow)$/, "").replace("t_c", "t and c"));
const dateText = (localTime, options) => utcDate(localTime).toLocaleString(navigator.language, { ...options, timeZone: "UTC" });
const byName = new Intl.Collator(navigator.language, { numeric: true }).compare;

function duration(seconds) {
  const [size, unit] = [[DAY_S, "days"], [HOUR_S, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) || [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

const minutesOf = (seconds) => +(seconds / 60).toFixed(2);

const DECIMAL_MARK = (0.5).toLocaleString(navigator.language + "-u-nu-latn").includes(",") ? "," : ".";

// Every digit of an exact number. Thousands are set apart by a space, which no one takes for a decimal mark.
function numberText(text) {
  const [whole, fraction] = String(text).split(".");
  return (whole.length > 4 ? whole.replace(/\B(?=(\d{3})+$)/g, "\u202f") : whole) + (fraction ? DECIMAL_MARK + fraction : "");
}

// As formats/csv_text.py: a text stays text, and is never a formula, a number or two cells.
function csvCell(text) {
  text ??= "";
  if (/^[\dEe]{2,}$/.test(text) && /^0|.[Ee].|.{12}/.test(text)) return `"=""${text}"""`;
  if (/^ *[-=+@\t\r\n]/.test(text)) text = "'" + text;
  return /[,;"\n\r\t]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// The columns of `umbus export --period`.
function consumptionCsv(rows, periods, semicolons) {
  const number = (value) => (value == null ? "" : exactText(value).replace(".", semicolons ? "," : "."));
  const lines = rows.map((row) => [
    periods.name(row.period), ...[row.meter, row.id, row.medium, row.key, row.label, row.unit].map(csvCell),
    number(row.end?.value), number(row.consumption), row.end && periods.zone.iso(row.end.time), csvCell(row.note), csvCell(row.address),
  ]);
  const columns = "period meter id medium key label unit reading consumption read_at note address".split(" ");
  return "\ufeff" + [columns, ...lines].map((line) => line.join(semicolons ? ";" : ",") + "\r\n").join("");
}
