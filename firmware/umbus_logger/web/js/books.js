"use strict";
// Fetches just the read-outs ("marks") that a period's consumption needs, and books each to its place.

// What is known of the logger: its `status`, its `meters`, each one's `newest` mark, and its `archives`.
const logger = { meters: [], newest: [], zone: new Zone("UTC0") };
const MOST_LISTED = 24;
const VIEW_WAS_LEFT = Error("Another view was opened.");
const labelsByKind = new Map();
let fetchedMarks = new Map();

const now = () => Math.floor(Date.now() / 1000 + (logger.clockAhead || 0));
const isIdentifiable = (meter) => /[^0]/.test(meter.slice(0, 8));
const identityOf = (mark) => (isIdentifiable(mark.meter) ? mark.meter : mark.address);
const listed = (items) => (items?.length <= MOST_LISTED ? items.join() : "");

// An answer describes a kind of telegram only when it changes.
async function askForMarks(query) {
  const { marks, damaged } = await api("marks?" + new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  const unlabelled = [];
  let kind;
  for (const mark of marks) {
    // As in the register, a meter is its secondary address without the version.
    Object.assign(mark, { id: mark.secondary.slice(0, 8), meter: mark.secondary.slice(0, 12) + mark.secondary.slice(14), segment: query.segment });
    mark.telegrams &&= mark.telegrams.map((telegram, number) => {
      if (telegram.fields) kind = telegram;
      const { maker, medium, fields } = kind, name = [maker, medium, fields.filter(([, , current]) => current)].join();
      if (fields[0]?.[2] && !labelsByKind.has(name)) unlabelled.push(mark);
      labelsByKind.set(name, telegram.labels || labelsByKind.get(name) || []);
      if (!number) Object.assign(mark, { maker, medium });
      mark.error ||= telegram.error;
      return fields.map(([key, unit, current, coding, size, factor, exponent], at) => {
        const text = telegram.values[at], value = /^-?\d+(\.\d+)?$/.test(text) ? exact(text) : null;
        return { key, unit, current, coding, size, factor, exponent, text, value, getLabel: () => labelsByKind.get(name)[at] || words(key) };
      });
    });
  }
  // Labels take much heap, so each kind's are asked for apart, and once. If they do not fit, the keys will do.
  const [list, field] = query.archive ? ["seqs", "seq"] : ["addresses", "address"];
  if (unlabelled.length) await askForMarks({ ...query, labels: 1, [list]: distinct(unlabelled.map((mark) => mark[field])).join() }).catch(() => {});
  logger.isDamaged ||= damaged;
  return marks;
}

// Archives only grow, so an answer holds until they do.
async function archived(query) {
  const key = JSON.stringify(query), known = fetchedMarks;
  if (!known.has(key)) {
    // A full heap may have no room to work out a telegram's layout beside an archive. The newest marks leave it ready.
    known.set(key, askForMarks(query).catch(() => askForMarks({}).then(() => askForMarks(query))));
    known.get(key).catch(() => known.delete(key));
  }
  return (await known.get(key)).map(booked);
}

// As store/register.py: a mark from before the register goes by its meter, or failing that by its address.
function booked(mark) {
  const { address, meter, seq } = mark, { stays, corrections } = logger.archives;
  const staysAt = (address) => stays.filter((stay) => stay.address == address);
  const namesakes = isIdentifiable(meter) ? stays.filter((stay) => stay.meter.startsWith(mark.id)) : [];
  const own = [staysAt(address), namesakes].map((some) => some.filter((stay) => stay.meter == meter)).find((some) => some.length) || staysAt(address).slice(0, 1);
  const { name } = own.findLast((stay) => stay.seq <= seq) || own[0] || logger.meters.find((each) => each.address == address) || {};
  const sharesId = namesakes.some((stay) => stay.address != address && (stay.meter != meter || staysAt(stay.address).at(-1) == stay));
  const isDoubted = corrections.findLast(([first, end]) => first <= seq && seq < end)?.[3];
  return { ...mark, name, isDoubted, opensStay: own[0]?.seq == seq, place: name ? "=" + name : sharesId ? address : identityOf(mark) };
}

// Every address at which these marks' places have been.
function addressesOf(marks) {
  const stays = logger.archives.stays.filter((stay) => marks.some((mark) => (mark.name && stay.name == mark.name) || stay.meter == identityOf(mark)));
  return distinct([...marks, ...stays].map((each) => each.address));
}

async function loadArchives() {
  const archives = await api("archives"), state = ({ cursor, corrections, past } = {}) => JSON.stringify([cursor, corrections, past]);
  archives.stays = archives.stays.map(([seq, time, address, meter, name]) => ({ seq, time, address, meter, name, id: meter.slice(0, 8) }));
  if (state(archives) != state(logger.archives)) forgetMarks();
  Object.assign(logger, { archives, zone: new Zone(archives.time_zone) });
}

function forgetMarks() {
  fetchedMarks = new Map();
  logger.isDamaged = false;
}

async function loadNewest() {
  // First, so that the register knows every meter among them.
  const marks = await askForMarks({});
  await loadArchives();
  logger.newest = marks.map(booked);
}

// The archives are filled in the background. They are hurried only if they lack a midnight or a new meter, since that is dear.
async function catchUp() {
  const { days } = logger.zone, today = days.of(now()), occasion = [today, logger.archives.stays.length].join();
  const unarchived = logger.newest.filter((mark) => mark.time && mark.seq >= logger.archives.cursor);
  if (!unarchived.length || logger.hurriedFor == occasion || logger.status.polling) return;
  const marks = await marksBetween("days", days.end(today - 1), Infinity);
  if (unarchived.every((newest) => marks.some((mark) => mark.address == newest.address && mark.meter == newest.meter))) return;
  logger.hurriedFor = occasion;
  // A logger that is short of memory pauses the page for it, and so gives no answer.
  await api("archives", "POST").catch(() => {});
  await loadArchives();
}

// Those that are near this span or in it, from the segments that are likely to hold them.
async function marksBetween(archive, start, end, addresses) {
  const segments = logger.archives[archive], from = start - NEAR_S, to = end + NEAR_S, marks = [], view = location.hash;
  const first = segments.findIndex((_, at) => !(segments[at + 1]?.[1] < from)), last = segments.findLastIndex(([, time]) => time <= to);
  for (const [segment] of segments.slice(first, last + 1)) {
    if (view != location.hash) throw VIEW_WAS_LEFT;
    marks.push(...(await archived({ archive, segment, from, to: isFinite(to) && to, addresses: listed(addresses) })));
  }
  return marks;
}

// For places with a gap: goes back through the archive's index, and fetches all that they need.
async function marksAcrossGaps(archive, start, end, lacking) {
  const index = [], addresses = addressesOf(lacking), view = location.hash;
  for (const [segment] of [...logger.archives[archive]].reverse()) {
    if (view != location.hash) throw VIEW_WAS_LEFT;
    index.push(...(await archived({ archive, segment, brief: 1, addresses: listed(addresses) })).filter(isDated));
    if (lacking.every(({ place }) => index.some((entry) => entry.place == place && entry.time < start))) break;
  }
  const isWanted = (own) => lacking.some(({ place }) => place == own[0].place);
  return marksInFull({ archive }, byPlaceInOrder(index).filter(isWanted).flatMap((own) => withNeighbours(own, start, end)));
}

// Asks for these marks again, for more of their content.
async function marksInFull(query, wanted) {
  const marks = [];
  for (const [segment, own] of groupBy(wanted.filter((mark) => mark.segment), (mark) => mark.segment)) {
    while (own.length) {
      const some = own.splice(0, 2 * MOST_LISTED), addresses = listed(distinct(some.map((mark) => mark.address)));
      marks.push(...(await archived({ ...query, segment, addresses, seqs: some.map((mark) => mark.seq).join() })));
    }
  }
  return marks;
}

const isComplete = (mark) => mark.telegrams.flat().every((field) => !field.current || field.value != null);

// Those that follow a month's end at which their place was not read. The meter may have stored that end itself.
const afterMissedEnds = (months, marks) => byPlaceInOrder(marks).flatMap((own) => own.filter((mark, at) => {
  const before = at && (own.slice(0, at).findLast(isComplete) || own[0]);
  return before && months.end(months.of(before.time + NEAR_S)) < mark.time - NEAR_S;
}));

// A mark from the future had a wrong clock.
const isDated = (mark) => mark.time > 0 && mark.time <= now() + NEAR_S;

// Each meter's last mark that has a time. After a restart, only the archives may know it.
async function lastMarks() {
  const dated = logger.newest.filter(isDated);
  const addresses = logger.meters.map((meter) => meter.address).filter((address) => !dated.some((mark) => mark.address == address));
  const kept = addresses.length ? await archived({ archive: "latest", addresses: listed(addresses) }) : [];
  return [...dated, ...kept.filter((mark) => addresses.includes(mark.address))];
}

// Those that the register knows of in a span that is over. Some may have been removed since, and have no last mark.
function placesDuring(start, end) {
  const { stays } = logger.archives, hasEnded = (stay, at) => stays.slice(at + 1).some((later) => later.time && later.time < start - NEAR_S && (later.address == stay.address || later.meter == identityOf(stay)));
  return isFinite(end) ? stays.filter((stay, at) => stay.time <= end && !hasEnded(stay, at)).map(booked) : [];
}

// The rows of the periods from `first` to `last`: of every place, or of the one that `only` is a mark of.
async function consumption(periods, first, last, only) {
  const archive = periods.isMonthly ? "months" : "days", addresses = only && addressesOf([only]), past = [];
  const start = periods.end(first - 1), end = periods.end(last) > now() ? Infinity : periods.end(last);
  for (const [segment] of periods.isMonthly ? logger.archives.past : []) {
    past.push(...(await archived({ archive: "past", segment, stored: 1, addresses: listed(addresses) })));
  }
  const oldest = logger.archives[archive][0]?.[1] ?? Infinity, isChosen = (mark) => isDated(mark) && (!only || mark.place == only.place);
  const lasts = (await lastMarks()).filter(isChosen);
  const marks = [...lasts, ...(await marksBetween(archive, start, end, addresses)).filter(isChosen)];
  const hasGap = (own) => {
    const hasAny = (from, to) => own.some((mark) => from <= mark.time && mark.time <= to && isComplete(mark));
    // Fetched months count only before a place's very first mark, so that has to be known as such.
    const hasStart = hasAny(start - NEAR_S, past.length ? start - 1 : start + NEAR_S) || oldest >= start - NEAR_S;
    const hasEnd = hasAny(end - NEAR_S, end + NEAR_S) || lasts.some((mark) => mark.place == own[0].place && mark.time < end);
    return own.some(({ time }) => time >= start - NEAR_S) && !(hasStart && (hasEnd || end == Infinity));
  };
  const unseen = placesDuring(start, end).filter(({ place }) => (!only || place == only.place) && !marks.some((mark) => mark.place == place));
  const lacking = [...byPlaceInOrder(marks).filter(hasGap).map((own) => own[0]), ...unseen];
  if (lacking.length && (past.length || oldest <= end + NEAR_S)) marks.push(...(await marksAcrossGaps(archive, start, end, lacking)));
  if (periods.isMonthly) marks.push(...(await marksInFull({ archive, stored: 1 }, afterMissedEnds(periods, marks))));
  // A meter's last mark may be in the archive too, whose time for it is the logged one.
  const isCopy = (mark) => lasts.includes(mark) && marks.some(({ segment, seq, address }) => segment && seq == mark.seq && address == mark.address);
  const rows = ledgerRows(periods, first, last, marks.filter((mark) => !isCopy(mark)), past);
  return rows.map((row) => ({ ...row, isRunning: row.period >= periods.of(now()) }));
}

// A mark that stands for a configured meter's place. A new name counts from its next read-out on.
function markOf(meter) {
  const { name, address } = meter, answering = logger.newest.find((mark) => mark.address == address);
  const stay = logger.archives?.stays.findLast((stay) => name && stay.name == name);
  if (stay) return logger.newest.find((mark) => mark.name == name) || { ...stay, place: "=" + name };
  return answering || { address, meter: "", place: address };
}
