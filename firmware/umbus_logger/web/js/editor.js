"use strict";
// The form that changes or removes a meter.

const MAKES_WITH_PAST = ["LUG", "DFS"];
// A meter's option, its label, and its kind or choices. Those after the fifth are for a meter that gives trouble.
const METER_OPTIONS = [
  ["name", "Name, such as Flat 3 heat", "text"],
  ["key", "Key, if it is encrypted", "text"],
  ["interval_s", "Read every (minutes), if not as the others", "minutes"],
  ["standstill_days", "Alarm for standstill after (days)", "number"],
  ["leak", "Alarm for a leak: a day with no hour of rest", "checkbox"],
  ["baud", "Baud rate", { "": "As the bus", 300: 300, 600: 600, 1200: 1200, 2400: 2400, 4800: 4800, 9600: 9600 }],
  ["reply_window_ms", "Reply window (ms)", "number"],
  ["attempts", "Attempts", "number"],
  ["min_gap_s", "Least gap between read-outs (minutes)", "minutes"],
  ["max_telegrams", "Most telegrams", "number"],
  ["wake_up", "Wake-up, for an optical head", { "": "None", true: "2.2 s of 55", zeros: "Zeros" }],
  ["requests", "Extra requests, such as B1", "text"],
  ["application_reset", "Application reset before each read-out", "checkbox"],
];
const USUAL_OPTIONS = 5;

function optionField([name, label, kind], value) {
  if (kind == "checkbox") return make("label", { className: "tick" }, make("input", { name, type: kind, checked: value }), label);
  if (kind == "minutes") return make("label", {}, label, make("input", { name, type: "number", step: "any", value: value ? minutesOf(value) : "" }));
  const input = typeof kind == "string" ? make("input", { name, type: kind, autocomplete: "off" }) : make("select", { name }, Object.entries(kind).map(([value, text]) => option(value, String(text))));
  input.value = value === false ? "" : (value ?? "");
  return make("label", {}, label, input);
}

function optionValue({ name, type, checked, value }) {
  const text = value.trim();
  if (type == "checkbox") return checked || null;
  if (!text) return null;
  if (name.endsWith("_s")) return Math.round(60 * text);
  if (name == "key") return keyDigits(text);
  if (name == "requests") return text.split(/[ ,]+/);
  return name == "wake_up" && text == "true" ? true : name == "name" ? plainName(text) : text;
}

// The register takes a name with the meter's next read-out, which would leave the tables behind until then.
async function readRenamed(entries, onProgress) {
  const rationed = logger.meters.filter((meter) => meter.options?.min_gap_s).map((meter) => meter.address);
  const known = entries.filter(({ address }) => !rationed.includes(address) && logger.meters.some((meter) => meter.address == address));
  for (const [at, { address }] of known.entries()) {
    onProgress?.(`${at + 1} of ${known.length}`);
    await api("read", "POST", { address });
  }
}

function openEditor(meter) {
  const form = $("#edit form"), fields = METER_OPTIONS.map((each) => optionField(each, { ...meter.options, name: meter.name }[each[0]]));
  fill("#edit h2", titleOf(meter));
  fill("#usual", fields.slice(0, USUAL_OPTIONS));
  fill("#rare", fields.slice(USUAL_OPTIONS));
  form.querySelector(".refusal")?.remove();
  $("#edit details").open = isFailing(meter);
  form.key.placeholder = meter.options?.has_key ? "unchanged" : "";
  const values = () => METER_OPTIONS.map(([name]) => [name, optionValue(form.elements[name])]), before = values();
  const finish = () => {
    forgetMarks();
    card.diagnosis = null;
    $("#edit").close();
  };
  // Only what was changed is sent, so an empty field never wipes the key.
  form.onsubmit = action(async () => {
    const changes = Object.fromEntries(values().filter(([, value], at) => String(value) != String(before[at][1])));
    await api(meterPath(meter.address), "PUT", changes);
    if ("name" in changes) await renameInModbus([[meter, changes.name]]);
    finish();
    if ("name" in changes || isFailing(meter)) await readRenamed([meter]);
  });
  $("#past").hidden = !MAKES_WITH_PAST.includes(markOf(meter).maker);
  $("#past").onclick = action(async () => {
    $("#past").textContent = "Fetching; up to two minutes…";
    const { added } = await api("past", "POST", { address: meter.address }).finally(() => fill("#past", "Fetch stored months"));
    finish();
    return `${counted(added, "month")} added.`;
  });
  // At a primary address the new meter is simply found there.
  $("#replace").hidden = meter.address.length < 8;
  $("#replace").onclick = action(async () => {
    const typed = prompt("The id of the new meter. It takes over the name, and the readings so far stay.");
    if (!typed) return;
    const address = typedAddress(typed);
    await api(meterPath(address), "PUT", { replaces: meter.address });
    finish();
    await loadMeters();
    location.hash = "meter/" + address;
  });
  $("#remove").onclick = action(async () => {
    if (!confirm("Stop reading this meter? Its readings stay on the logger.")) return;
    await api(meterPath(meter.address), "DELETE");
    finish();
  });
  $("#edit").showModal();
}

$("#open-editor").onclick = () => openEditor(shownMeter());
