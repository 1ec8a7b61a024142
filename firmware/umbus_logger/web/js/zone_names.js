"use strict";

// A board has no time zone tables, so the browser's are turned into a POSIX rule.
const DAY_MS = 86400000;
const YEARS_COMPARED = 8;

function zoneRule(text) {
  let format;
  try {
    format = new Intl.DateTimeFormat("en", { timeZone: text, timeZoneName: "longOffset" });
  } catch {
    return text; // a rule already, or else the logger says what it allows
  }
  const offsetAt = (ms) => {
    const [, sign, hours = 0, minutes = 0] = format.format(ms).match(/GMT(?:([+−-])(\d+):(\d+))?/);
    return (sign == "+" ? 60000 : -60000) * (60 * hours + +minutes);
  };
  const thisYear = new Date().getUTCFullYear();
  const years = Array.from({ length: YEARS_COMPARED }, (_, index) => changesIn(thisYear + 1 + index, offsetAt));
  if (!years.flat().length) return zoneName(offsetAt(Date.UTC(thisYear + 1)));
  const rules = [0, 1].map((index) => years.every((year) => year.length == 2) && changeRule(years.map((year) => year[index])));
  if (!rules.every(Boolean)) throw Error(`${text} changes its clocks by no fixed rule. Choose a zone nearby.`);
  return years[0].map((change) => zoneName(change.before)).join("") + rules.map((rule) => "," + rule).join("");
}

// The change to summer time comes first.
function changesIn(year, offsetAt) {
  const changes = [];
  for (let day = Date.UTC(year); day < Date.UTC(year + 1); day += DAY_MS) {
    const before = offsetAt(day);
    if (before == offsetAt(day + DAY_MS)) continue;
    let at = day;
    while (offsetAt(at) == before) at += DAY_MS / 96;
    changes.push({ year, before, local: at + before });
  }
  return changes.sort((one, other) => one.before - other.before);
}

// Some zones change a day or two after a weekday, which a rule gives as 24 hours or more.
function changeRule(changes) {
  for (const daysBack of [0, 1, 2, -1]) {
    const first = new Date(changes[0].local - daysBack * DAY_MS), month = first.getUTCMonth(), weekday = first.getUTCDay();
    const time = first % DAY_MS + daysBack * DAY_MS;
    const week = [5, 1, 2, 3, 4].find((week) => changes.every(({ year, local }) => {
      const start = new Date(week == 5 ? Date.UTC(year, month + 1, -6) : Date.UTC(year, month, 7 * week - 6));
      return +start + ((weekday - start.getUTCDay() + 7) % 7) * DAY_MS + time == local;
    }));
    if (week) return `M${month + 1}.${week}.${weekday}/${clockTime(time)}`;
  }
}

const twoDigits = (number) => String(Math.floor(number)).padStart(2, "0");
const clockTime = (ms) => (ms < 0 ? "-" : "") + Math.floor(Math.abs(ms) / 3600000) + (ms % 3600000 ? ":" + twoDigits(Math.abs(ms) / 60000 % 60) : "");
const zoneName = (ms) => (ms ? `<${ms < 0 ? "-" : "+"}${twoDigits(Math.abs(ms) / 3600000)}>${clockTime(-ms)}` : "UTC0");

const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

// Whether this device's clock shows the same as the rule's, week by week through the coming year.
function isOwnZone(rule) {
  const zone = new Zone(rule), times = Array.from({ length: 53 }, (_, week) => Date.now() + 7 * week * DAY_MS);
  return times.every((ms) => zone.offset(ms / 1000) == -60 * new Date(ms).getTimezoneOffset());
}
