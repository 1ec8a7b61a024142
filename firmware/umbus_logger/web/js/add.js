"use strict";
// Three ways to add meters: a search of the bus, a list of flats, and one by its id.

async function showScan() {
  const scan = await api("scan"), add = (found) => putInBatches("meters", "meters", found.map(({ entry }) => entry));
  const fresh = scan.found.filter((found) => !found.logged && !found.duplicate);
  Object.assign($("#scanning"), { hidden: !scan.running, value: scan.permille });
  $("#scan").hidden = scan.running;
  fill("#scan-state", scan.error || ((scan.running || scan.permille) && `${scan.found.length} found${scan.running ? " so far" : ""}. `),
    !scan.running && scan.permille && !scan.found.length && DEAD_BUS.join(" "),
    fresh.length > 1 && button(`Add all ${fresh.length}`, () => add(fresh)));
  fill("#found", scan.found.map((found) => div("row",
    div("", bold(found.id || "Address " + found.primary), div("soft", joined(mediumText(found.medium), found.manufacturer))),
    found.duplicate ? div("bad", "Shared by several meters") : found.logged ? div("good", "Logged") : button("Add", () => add([found])),
  )));
  return scan.running;
}

let listedFlats = [];

function showFlats(flats) {
  const outcome = ({ meter, name, key }) => (!meter ? "New" : name && name != meter.name ? `Was ${meter.name || "unnamed"}` : key ? "Gets its key" : "No change");
  const unheard = logger.meters.filter((meter) => meter.address.length < 8 && !markOf(meter).id).map((meter) => meter.address);
  const mayDouble = unheard.length && flats.some((flat) => !flat.meter);
  listedFlats = flats;
  $("#import").hidden = !flats.length;
  fill("#flats-state", mayDouble && div("notice", `The meters at the addresses ${unheard.join(", ")} have not answered yet. If one is in the list, it will be read twice.`));
  fill("#flats", flats.map((flat) => div("row", div("", bold(flat.name || "No name"), div("soft", joined(flat.address, flat.key && "with key"))), div("soft", outcome(flat)))));
}

$("#flats-file").onchange = async ({ target: { files: [file] } }) => {
  showFlats([]);
  try {
    if (!file) return;
    const flats = parseFlats(new Uint8Array(await file.arrayBuffer()));
    await loadMeters();
    await loadArchives();
    showFlats(matchFlats(flats));
  } catch (error) {
    fill("#flats-state", div("notice", error.message));
  }
};

$("#import-form").onsubmit = action(async (form) => {
  const flats = listedFlats, [together, others] = flatChanges(flats), renamed = flats.filter(({ meter, name }) => meter && name && name != meter.name);
  if (together.length) await api("meters", "PUT", { meters: together });
  await putInBatches("meters", "meters", others, (count) => fill("#flats-state", `${count} of ${others.length} saved…`));
  await renameInModbus(renamed.map(({ meter, name }) => [meter, name]));
  await readRenamed(renamed.map(({ meter }) => meter), (count) => fill("#flats-state", `Saved. Reading meter ${count} under its new name…`));
  forgetMarks();
  form.reset();
  showFlats([]);
  return `${counted(flats.length, "meter")} imported.`;
});

$("#scan").onclick = action(() => api("scan", "POST"));
$("#add-form").onsubmit = action(async (form) => {
  const address = typedAddress(form.address.value), key = form.key.value.trim();
  await loadMeters();
  await loadArchives();
  const [known] = metersAt(address);
  if (known) throw Error(`This meter is logged already, as ${titleOf(known)}.`);
  await api(meterPath(address), "PUT", { name: plainName(form.label.value) || undefined, key: key ? keyDigits(key) : undefined });
  form.reset();
  return `Meter ${address} added.`;
});
