"use strict";
// What is wrong, and what to do about it.

// By alarm: what to call it, and what to do.
const ALARMS = {
  leak: ["Possible leak", "It has run for a day without a rest. Look for running water."],
  meter_silent: ["Does not answer", "Open the meter to see what was heard."],
  needs_key: ["Needs its key", "It is encrypted. Open the meter and enter its key."],
  meter_fault: ["Reports a fault", "Check the meter's display. Its readings may be wrong."],
  counter_fell: ["The counter fell", "Check the meter, and its row in this month's table."],
  meter_moved: ["Another flat's meter answers here", "Correct the names or addresses. Readings keep their flats meanwhile."],
  meter_exchanged: ["Exchanged", "Note the old meter's last value from its display."],
  standstill: ["Stands still", "Check the meter, unless the flat is empty."],
  poll_failed: ["The last read-out failed", "Open the meter to see what was heard."],
  unreadable: ["Not all of its telegram is understood", "Open the meter, and check that its counter is there."],
  log_nearly_full: ["The log is nearly full of unsent readings", "Mend the link to the broker, or download the readings."],
  battery_low: ["The battery is low", "Change the battery."],
  readings_lost: ["Readings were lost from the flash", "If it happens again, replace the board."],
  month_ends_dropped: ["The flash is full, and the oldest months are going", "Download them under Monthly table."],
  file_damaged: ["A damaged file was made anew", "If it happens again, replace the board."],
};
const SERVICES = { mqtt: "MQTT", web: "The page", gateway: "The gateway", home_assistant: "Home Assistant", modbus: "Modbus" };
const alarmText = (alarm) => ALARMS[alarm] || [words(alarm), ""];

const LINK_ADVICE = [
  [/wrong password/, "Enter the Wi-Fi password again."],
  [/network not found/, "Check the name, and that the network is on and in range."],
  [/not configured/, "Choose a Wi-Fi network."],
  [/^Wi-Fi/, "Check the password, and move the board nearer to the router."],
  [/user/, "Enter the broker's user and password again."],
  [/needs the date/, "Let the logger reach a time server, or set its clock here."],
  [/Common Name|CN/, "Enter the broker by the name that its certificate has."],
  [/expired|validity/, "Check the logger's clock, and the dates of the broker's certificate."],
  [/certificate|X509|_file/, "Upload the certificate of the CA that has signed the broker's."],
  [/name/, "Check the spelling, or enter the broker's IP address."],
  [/memory/, "Switch the logger off and on. If that does not help, switch Home Assistant off here."],
  [/wants TLS|closed|RESET|SSL/, "Check that the port and TLS fit: usually 1883 without, and 8883 with."],
  [/./, "Check the broker's address and port, and that it is running."],
];
const linkAdvice = (error) => LINK_ADVICE.find(([pattern]) => pattern.test(error))[1];

const SHARED = "If several meters share this address, search the bus under Add meters, and add each by its id.";
const NOISE = "If it is the only one, check the baud rate, the wiring and the converter's load.";
const WAIT_LONGER = "set Reply window to 2000 ms under Edit.";
const DEAD_BUS = [
  "Measure the bus: a master holds it at 24 to 42 V. Some boards need a pin to switch it on: see Advanced under Settings.",
  "A slave board (TSS721, M-Bus Slave Click) cannot drive a bus: it takes a master board.",
  "An optical head may need Wake-up under Edit.",
];

// As commissioning/hints.py. `facts` is a poll's outcome, or the fuller one of a diagnosis.
function meterAdvice({ result, error, heard, bus, baud, delay_ms }) {
  if (/^request /.test(error)) return ["Its usual telegram has come. Empty Extra requests under Edit."];
  const late = "A slow meter may be answering an earlier request: " + WAIT_LONGER;
  const advice = {
    silence: ["Check its two wires, its address and its baud rate."],
    slow: [`A meter answers after ${delay_ms} ms: set Reply window to ${100 * Math.ceil(delay_ms / 80)} ms under Edit.`],
    acknowledges: [
      "It acknowledges, but sends no telegram. A battery meter may give only one read-out in some minutes: set Least gap under Edit.",
      "Or it is slow to gather its data: " + WAIT_LONGER,
    ],
    alive: ["Some meter does answer. Search the bus under Add meters to see the addresses in use.", "This one may have another baud rate, or not be connected."],
    other_baud: [`A meter answers at another rate: set Baud rate to ${baud} under Edit.`],
    dead: ["No meter answers at any common baud rate.", ...DEAD_BUS],
    collision: [SHARED, NOISE],
    checksum: [SHARED, NOISE],
    cut_short: ["The bus voltage may collapse while the meter sends: check the converter's load.", "A converter may hold bytes back: " + WAIT_LONGER],
    wrong_meter: [late, SHARED],
    application_error: ["The bus works. Try again later, or tick Application reset under Edit."],
    internal_error: ["Set Most telegrams to 1 under Edit."],
  };
  return [...(advice[bus || result] || []), heard == "E5" && late];
}

const isFailing = (meter) => !["ok", "not_read_yet"].includes(meter.result);

// Its alarms, and what is wrong without being one yet.
function troublesOf(meter) {
  const alarms = meter.alarms || [], error = logger.newest.find((mark) => mark.address == meter.address)?.error;
  const unread = error && (/^encrypted: /.test(error) ? "needs_key" : "unreadable");
  return [...alarms, isFailing(meter) && !alarms.includes("meter_silent") && "poll_failed", unread].filter(Boolean);
}

const titleOf = (meter) => meter.name || `${mediumText(markOf(meter).medium) || "Meter"} ${markOf(meter).id || meter.address.slice(0, 8)}`;
const primaryText = ({ address }) => address.length < 8 && "address " + address;
const meterLink = (meter) => link("#meter/" + meter.address, titleOf(meter));
const MOST_NAMED = 3;
const NO_NAME = "No name yet";
const CLOCK_TOLERANCE_S = 300;

// Of the meters that the first line names. The quick list of meters lacks them.
async function loadFaults() {
  const faults = [];
  for (const { address } of logger.meters.filter((meter) => meter.alarms?.includes("meter_fault")).slice(0, MOST_NAMED)) {
    faults.push(...(await api(meterPath(address) + "?labels=0"))[0].faults);
  }
  logger.faults = distinct(faults).map((fault) => words(fault) + ". ");
}

// Each is what is wrong, and what to do. The gravest comes first.
function problems() {
  const { status, meters } = logger, found = [];
  const add = (isSo, what, ...advice) => isSo && found.push([what, advice]);
  const isBusDead = meters.length > 1 && meters.every((meter) => meter.result == "silence");
  add(isBusDead, "No meter answers", DEAD_BUS[0]);
  for (const trouble of distinct([...Object.keys(ALARMS), ...meters.flatMap(troublesOf), ...status.alarms])) {
    const [what, advice] = alarmText(trouble), concerned = meters.filter((meter) => troublesOf(meter).includes(trouble));
    const names = concerned.slice(0, MOST_NAMED).map((meter, at) => [at && ", ", meterLink(meter)]);
    const more = concerned.length > MOST_NAMED && ` and ${concerned.length - MOST_NAMED} more`;
    add(concerned.length && !(isBusDead && /silent|failed/.test(trouble)), [names, more, ": " + what.toLowerCase()], trouble == "meter_fault" && logger.faults, advice);
    add(status.alarms.includes(trouble), what, advice);
  }
  const clockButton = button("Use this device's time", setClock), clockError = Math.abs(logger.clockAhead);
  add(!status.time, "The clock is not set", "Until it is, readings count for no bill. ", clockButton);
  // Where a time server answers, it is more likely this device that is wrong.
  const lacksTimeServer = status.time_error || (status.address != null && status.signal_dbm == null);
  add(lacksTimeServer && clockError > CLOCK_TOLERANCE_S, `The clock is ${duration(clockError)} off this device's`, clockButton);
  add(status.uplink_error, status.uplink_error, status.uplink_error && linkAdvice(status.uplink_error), " Readings wait on the logger. ", link("#settings", "Settings"));
  add(status.config_error, "config.json is not in use", `${status.config_error}. The last settings that worked are.`);
  add(logger.isDamaged, "A part of the archives is damaged", "Rows may be missing. If it happens again, replace the board.");
  for (const [name, reason] of Object.entries(status.paused || {})) {
    add(true, `${SERVICES[name] || words(name)} is paused, ${reason}`, "Logging goes on, and it comes back by itself when there is room.");
  }
  add(status.last_error && status.uptime_s < DAY_S, "The logger has restarted after an error", `If it happens again, report this: ${status.last_error}`);
  add(status.update?.state == "rolled_back" && status.uptime_s < DAY_S, "The update has failed", updateText(status.update));
  add(!status.meters && !logger.scan?.running, "No meters yet", logger.scan?.error && words(logger.scan.error) + ". ", "Check the bus's wiring and power, then ", link("#add", "search it"), ".");
  const zoneIsUnset = logger.archives?.time_zone == "UTC0" && !isOwnZone("UTC0");
  add(zoneIsUnset, "Days and months end at midnight UTC", button("Use " + OWN_ZONE, () => api("settings", "PUT", { time_zone: zoneRule(OWN_ZONE) })));
  return found;
}

const setClock = () => api("time", "PUT", { utc_s: Math.round(Date.now() / 1000) });

// `isComplete` once every meter has been looked at: until then, no news is not good news.
function showVerdict(isComplete) {
  const { status, meters } = logger, found = problems(), waiting = meters.filter((meter) => meter.result == "not_read_yet" && !markOf(meter).seq).length;
  const upload = { connected: "the broker is connected", offline: "connecting to the broker" }[status.mqtt];
  const isSearching = !status.meters && logger.scan?.running;
  const calm = !isComplete ? ["Looking at the meters…"] : waiting ? ["Reading the meters…", `${waiting} to go.`] : ["All well", joined(counted(status.meters, "meter"), "no alarms", upload)];
  const className = found.length ? "bad" : isComplete && !waiting && !isSearching ? "good" : "";
  if (isSearching) found.push(["Searching the bus…", `${counted(logger.scan.found.length, "meter")} so far.`]);
  showProblems(className, found.length ? found : [calm]);
}

function showProblems(className, found) {
  renew("#verdict", found.map(([what, advice]) => div("", bold(what), " ", span("", advice))));
  $("#verdict").className = className;
}
