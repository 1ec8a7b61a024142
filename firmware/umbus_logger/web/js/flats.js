"use strict";
// A list of flats as a spreadsheet saves it. It takes the forms that configuration/flats.py takes.

const MOST_METERS = 250;
const MOST_NAME_BYTES = 64;
// Headings without case, spaces and marks, and with # for a word that means "number".
// A later pattern counts only if no heading fits an earlier one.
const HEADINGS = {
  id: [/^(id|(meter|z(ä|ae)hler)(id|#)|secondary(address)?|sekundäradresse)$/, /^((meter)?serial#?|(serien|geräte)#|meter|zähler)$/],
  address: [/^(address|primary(address)?|(primär)?adresse)$/],
  name: [/^(meter|flat)?name$/, /^(flat|apartment|wohnungs?|whg)#?$/, /^(unit|einheit|bezeichnung)$/],
  key: [/^(aes|(aes|encryption|decryption)?(key|schl(ü|ue)ssel))$/],
};
// Read as Windows-1252, other code pages give such runs and symbols, and Western text does not.
const NOT_WESTERN = /[À-ÿ]{4}|\B[À-ÿ]{3}\B|[A-Za-z][ŠŒŽŸ][a-z]|[a-zß-ÿ][À-ÖØ-ÞŠŒŽŸ]|[\x80-\x9fƒ†‡ˆ‰˜¢¤¥¦¨¬¯±¶¸¹¼¾¿¡þÞðÐ£]|\w[„”‚…¬«»©®×÷•™]\w|[^m]³|³\w|[^\0-\x7f]{5}|[ÂÃ][^ -~]/;
const looksLikeKey = (text) => /^[\da-f]{32}$/i.test(text);
const lineError = (line, cause) => Error(`Line ${line}: ${cause}.`);

function decodeText(bytes) {
  const decode = (encoding, fatal) => new TextDecoder(encoding, { fatal }).decode(bytes), start = String.fromCharCode(...bytes.slice(0, 4));
  if (bytes.length > 1e6 || /^(PK\x03\x04|\xd0\xcf\x11\xe0|{\\rt)/.test(start)) throw Error("This is no CSV file. In the spreadsheet, choose Save as, and CSV.");
  if (/^(\xff\xfe|.\0)/s.test(start)) return decode("utf-16le");
  if (/^(\xfe\xff|\0)/.test(start)) return decode("utf-16be");
  try {
    return decode("utf-8", true);
  } catch {
    const text = decode("windows-1252");
    if (NOT_WESTERN.test(text)) throw Error("The letters are neither UTF-8 nor Western Windows text. Save the list as CSV UTF-8.");
    return text;
  }
}

// The rows that are not empty, each with its `line` and its `cells`.
function splitRows(text, separator) {
  const pattern = new RegExp(` *(?:"((?:[^"]|"")*)"?)?([^${separator}\n]*)([${separator}\n]|$)`, "g"), rows = [];
  let line = 1, row = { line, cells: [] };
  for (const [all, quoted = "", rest, end] of text.matchAll(pattern)) {
    const content = quoted.replaceAll('""', '"') + rest, hasSwallowedRows = /\n.*(\n|\d{4})/.test(content);
    // Without the ways in which a spreadsheet is told that a number is text.
    row.cells.push(hasSwallowedRows ? content : plainName(content).replace(/^="(.*)"$|^'(\d.*)/, "$1$2"));
    line += all.split("\n").length - 1;
    if (end == separator) continue;
    if (row.cells.some(Boolean)) rows.push(row);
    row = { line, cells: [] };
  }
  return rows;
}

// Each column's place, if this row holds the headings.
function columnsOf({ line, cells }) {
  const headings = cells.map((text) => text.toLowerCase().replace(/\(.*\)|[^\p{L}\d]/gu, "").replace(/(no|nr|number|nummer)$/, "#")), found = {};
  for (const column in HEADINGS) {
    const places = HEADINGS[column].map((pattern) => [...headings.keys()].filter((at) => pattern.test(headings[at]))).find((some) => some.length);
    // Beside an id, an address may well be the street.
    if (places && !(column == "address" && found.id)) found[column] = places;
  }
  if (!((found.id || found.address) && (found.name || found.key))) return;
  for (const column in found) {
    if (found[column].length > 1) throw lineError(line, `two columns could hold the ${column}; rename one`);
    found[column] = found[column][0];
  }
  return found;
}

function isId(text) {
  try {
    return typedAddress(text).length >= 8;
  } catch {
    return false;
  }
}

// The rows of meters, each column's place, and the number of columns.
function findTable(text) {
  const splits = [..."\t;,|"].map((separator) => splitRows(text.replace(/\r\n?/g, "\n").replace(/^"?sep=.*|\x1a$/g, ""), separator));
  for (const rows of splits) {
    const at = rows.findIndex(columnsOf), above = rows.slice(0, at).find(({ cells }) => isId(cells[0]) && cells.slice(1).some(Boolean));
    if (at < 0) continue;
    if (above) throw lineError(above.line, "a meter stands above the headings; move it down");
    return [rows.slice(at + 1), columnsOf(rows[at]), rows[at].cells.length];
  }
  for (const [id, name] of [[0, 1], [1, 0]]) {
    const rows = splits.find(([first]) => first?.cells.length > 1 && isId(first.cells[id]));
    if (rows?.some(({ cells }) => !isId(cells[name] || ""))) return [rows, { id, name, key: 2 }, 3];
  }
  throw Error('Head the columns "id" and "name", and "key" if there are keys.');
}

function flatOf(cells, columns, width) {
  const [id, primary, name, key] = ["id", "address", "name", "key"].map((column) => cells[columns[column]] || "");
  const causes = [
    [cells.slice(width).some(Boolean), "there are more cells than columns; put the name in quotes"],
    [!("key" in columns) && cells.some(looksLikeKey), 'a cell looks like a key; head its column "key"'],
    [!id && !primary, "the id is missing; fill it in, or remove the row"],
    [/^\d{1,3}$/.test(id), `${id} may be a primary address; write ${id.padStart(8, "0")} if it is the id, or else head the column "address"`],
    [/^[1-9]\d{14}0$/.test(id || primary), "a spreadsheet may have rounded the id; give its first 8 digits"],
    [/[\0-\x1f]/.test(name), "the name goes on over further lines; look for a quote left open"],
    [looksLikeKey(name), "the name looks like a key; are the columns in the right order?"],
    [utf8(name).length > MOST_NAME_BYTES, "the name is too long"],
  ];
  const cause = causes.find(([isSo]) => isSo);
  if (cause) throw Error(cause[1]);
  return { address: typedAddress(id || primary), name, key: /^([-–]|n\/a|none|keiner)?$/i.test(key) ? "" : keyDigits(key) };
}

// Each flat's `line`, `address`, `name` and `key`.
function parseFlats(bytes) {
  const [rows, columns, width] = findTable(decodeText(bytes)), flats = [];
  if (!rows.length) throw Error("There is no meter in the list.");
  for (const { line, cells } of rows) {
    try {
      const flat = flatOf(cells, columns, width), twin = flats.find(({ address, name }) => address == flat.address || (name && name == flat.name));
      if (twin) throw Error(`line ${twin.line} has the same ${twin.address == flat.address ? "id; keep one" : "name; give each meter its own"}`);
      flats.push({ line, ...flat });
    } catch (error) {
      throw lineError(line, error.message);
    }
  }
  return flats;
}

// The meters that are logged under this address, or that have this id.
function metersAt(address) {
  const same = logger.meters.filter((meter) => meter.address == address);
  const idOf = (meter) => (meter.address.length >= 8 ? meter.address : logger.archives.stays.findLast((stay) => stay.address == meter.address)?.meter || "");
  // Two whole addresses that differ are two meters.
  const fits = (meter) => address.length >= 8 && address.length + meter.address.length < 32 && idOf(meter).startsWith(address.slice(0, 8));
  return same.length ? same : logger.meters.filter(fits);
}

// Gives each flat the `meter` that is logged for it already, if there is one.
function matchFlats(flats) {
  for (const flat of flats) {
    const [meter, rival] = metersAt(flat.address), twin = flats.find((other) => meter && other.meter == meter);
    if (rival) throw lineError(flat.line, `the meters ${meter.address} and ${rival.address} have this id; write one of these`);
    if (twin) throw lineError(flat.line, `this is the meter of line ${twin.line}; keep one`);
    flat.meter = meter;
  }
  for (const { line, name, meter } of flats) {
    const holder = logger.meters.find((other) => name && other.name == name && other != meter);
    if (holder && !flats.some((flat) => flat.meter == holder && flat.name)) {
      throw lineError(line, `"${name}" is the name of meter ${holder.address}; if that was exchanged, remove it first, or else give it another name`);
    }
  }
  if (logger.meters.length + flats.filter((flat) => !flat.meter).length > MOST_METERS) throw Error(`A logger reads up to ${MOST_METERS} meters.`);
  return flats;
}

// In an order in which no name is ever held twice: those that take another's name go together.
function flatChanges(flats) {
  const entryOf = ({ meter, address, name, key }) => ({ address: meter?.address ?? address, name: name || undefined, key: key || undefined });
  const changed = flats.filter(({ meter, name, key }) => !meter || key || (name && name != meter.name));
  const isWanted = ({ meter }) => meter?.name && flats.some((other) => other.name == meter.name && other.meter != meter);
  const handingOver = changed.filter(isWanted), takers = changed.filter((flat) => handingOver.some(({ meter }) => meter.name == flat.name));
  const together = distinct([...handingOver, ...takers]);
  return [together.map(entryOf), changed.filter((flat) => !together.includes(flat)).map(entryOf)];
}
