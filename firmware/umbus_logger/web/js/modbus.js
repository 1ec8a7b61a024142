"use strict";
// The Modbus map. It proposes by the rules of modbus_proposal.py: what has a register keeps it.

const VALUE_REGISTERS = 10;
const METER_REGISTERS = 100;
const DULL_UNITS = ["", "s", "month", "year"];
const MOST_UNIT_BYTES = 32;
let modbus = { values: [] }, proposed = [];

const modbusLabel = ({ name, address }) => name || (logger.meters.some((meter) => meter.name == address) ? "@" : "") + address;
const isWorthARegister = ({ current, value, unit, key }) => current && typeof value != "string" && utf8(unit).length <= MOST_UNIT_BYTES && (!DULL_UNITS.includes(unit) || key.startsWith("hca_units"));

// The ticked values follow the last that exists: a controller may still read a gap for what used to be there.
function numberProposed() {
  let free = Math.max(0, ...modbus.values.map(({ register }) => register + VALUE_REGISTERS)), last;
  for (const value of proposed) {
    if (value.isTicked && value.meter != last) free = METER_REGISTERS * Math.ceil(free / METER_REGISTERS);
    value.register = value.isTicked ? free : null;
    if (value.isTicked) [free, last] = [free + VALUE_REGISTERS, value.meter];
  }
}

function showMap() {
  numberProposed();
  const row = (value) => {
    const onchange = ({ target }) => {
      value.isTicked = target.checked;
      showMap();
    };
    return tableRow(
      cell("", make("input", { type: "checkbox", checked: value.isTicked, onchange, ariaLabel: `${value.meter} ${value.key}` })),
      cell("number", String(value.register ?? "")),
      cell("", value.meter, value.address === null && span("chip bad", "No such meter"), proposed.includes(value) && span("chip", "New")),
      cell("", joined(value.key, value.unit)),
    );
  };
  fill("#modbus tbody", [...modbus.values, ...proposed].map(row));
  $("#modbus table").hidden = !modbus.values.length && !proposed.length;
  Object.assign($("#map-csv"), { hidden: !modbus.values.length, href: "api/modbus.csv?semicolons=" + +hasSemicolons() });
}

async function openModbus() {
  [modbus, proposed] = [await api("modbus"), []];
  for (const value of modbus.values) value.isTicked = true;
  $("#modbus").enabled.checked = modbus.enabled;
  $("#modbus").port.value = modbus.port;
  showMap();
}

// The map knows a meter by its name. `renames` are pairs of a meter as it was, and its new name.
async function renameInModbus(renames) {
  const labels = new Map(renames.flatMap(([meter, name]) => (meter.name ? [[meter.name, modbusLabel({ ...meter, name })]] : [])));
  const values = labels.size ? (await api("modbus")).values.filter((value) => labels.has(value.meter)) : [];
  for (const own of groupBy(values, (value) => value.meter).values()) {
    while (own.length) {
      const add = own.splice(0, 6).map(({ register, meter, key, unit }) => ({ register, key, unit, meter: labels.get(meter) }));
      await api("modbus", "PUT", { remove: add.map((value) => value.register), add });
    }
  }
}

$("#propose").onclick = action(async () => {
  proposed = [];
  for (const meter of logger.meters) {
    const [{ values }] = await api(meterPath(meter.address) + "?labels=0");
    const isNew = ({ key }) => !modbus.values.some((value) => value.address == meter.address && value.key == key);
    proposed.push(...values.filter(isWorthARegister).filter(isNew).map(({ key, unit }) => ({ meter: modbusLabel(meter), key, unit, isTicked: true })));
    showMap();
  }
  return proposed.length ? "Untick what is not needed, then save." : "Every value has its registers.";
});

$("#modbus").onsubmit = action(async (form) => {
  const remove = modbus.values.filter((value) => !value.isTicked).map((value) => value.register);
  const add = proposed.filter((value) => value.isTicked).map(({ register, meter, key, unit }) => ({ register, meter, key, unit }));
  const switches = { enabled: form.enabled.checked, port: +form.port.value };
  try {
    await putInBatches("modbus", "remove", remove);
    await putInBatches("modbus", "add", add);
    await api("modbus", "PUT", switches);
  } finally {
    await openModbus();
  }
  return "Saved.";
});
