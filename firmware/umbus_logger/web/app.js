"use strict";

const $ = (selector) => document.querySelector(selector);
const REFRESH_MS = 3000;
const LEADING = ["energy", "heat_energy", "volume"];
const PROMINENT = ["cooling_energy", "volume", "power", "volume_flow", "flow_temperature", "return_temperature"];
const SERVICES = { mqtt: "MQTT", web: "The page", gateway: "The gateway", home_assistant: "Home Assistant" };
const ALARMS = {
  meter_silent: "Does not answer",
  meter_fault: "Reports a fault",
  meter_exchanged: "Exchanged",
  meter_moved: "Another place's meter answers here",
  counter_fell: "The counter fell",
  leak: "Possible leak",
  standstill: "Stands still",
  log_nearly_full: "The log is nearly full of readings that are not uploaded",
  battery_low: "The battery is low",
  readings_lost: "Readings were lost from the flash",
  month_ends_dropped: "The flash is full, and the oldest month ends were given up",
  file_damaged: "A damaged file was made anew",
};
const SHOWN_EVENTS = 30;
const MAKES_WITH_PAST = ["LUG", "DFS"];
const unfolded = new Set();
let shown = {};

// Strings become text nodes, so nothing from a meter or a user is ever markup.
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}
const div = (className, ...children) => make("div", { className }, ...children);
const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
const labelOf = (value) => value.label || words(value.key);
const titleOf = (meter) => meter.name || `${words((meter.medium || "new").replace(/_(return|flow)$/, ""))} meter`;
const meterPath = (address) => "meters/" + encodeURIComponent(String(address).trim());

function span(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) || [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// A busy logger answers 503, and says when to come back.
async function fetchPatiently(url, options, triesLeft = 5) {
  const answer = await fetch(url, options).catch(() => {
    throw Error("The logger does not answer.");
  });
  if (answer.status != 503 || !triesLeft) return answer;
  await new Promise((resume) => setTimeout(resume, 1000 * (answer.headers.get("Retry-After") || 2)));
  return fetchPatiently(url, options, triesLeft - 1);
}

async function api(path, method = "GET", body = {}) {
  const options = method == "GET" ? {} : { method, body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const answer = await fetchPatiently("api/" + path, options);
  if (answer.status == 401) location.reload();
  const result = await answer.json();
  if (!answer.ok) throw Error(result.error);
  return result;
}

function toast(text) {
  const box = Object.assign($("dialog[open] .notice") || $("#toast"), { textContent: text, hidden: false });
  clearTimeout(box.timer);
  box.timer = setTimeout(() => (box.hidden = true), 6000);
}

// A handler that holds its button down while it works, and reports the outcome.
const action = (work) => async (event) => {
  event.preventDefault();
  const pressed = event.submitter || event.currentTarget;
  pressed.disabled = true;
  try {
    const message = await work();
    if (message) toast(message);
    shown = {};
    await refresh();
  } catch (error) {
    toast(error.message);
  }
  pressed.disabled = false;
};
const button = (text, work) => make("button", { onclick: action(work) }, text);
const read = async (body) => ((await api("read", "POST", body)).ok ? "Read and stored." : "A meter did not answer.");

function showStatus(status) {
  const tile = (name, value, note, className = "") =>
    div("card", div("soft", name), make("b", { className }, value), div("soft", note));
  const lost = status.dropped ? `${status.dropped} dropped unsent` : `${status.next_seq - 1} logged in all`;
  const network = status.signal_dbm ? `Wi-Fi ${status.signal_dbm} dBm · ${status.address}` : `up ${span(status.uptime_s)}`;
  const trouble = status.failing_meters ? `${status.failing_meters} failing` : status.meters_with_alarms && `${status.meters_with_alarms} with alarms`;
  document.title = `${status.name} · umbus`;
  $("#name").textContent = status.name;
  $("#about").textContent = `umbus ${status.version} on ${status.board}`;
  $("#health").replaceChildren(
    tile("Meters", trouble || (status.meters ? "All well" : "None yet"),
      status.polling ? "reading now" : `${status.meters} on this logger`, trouble ? "bad" : "good"),
    tile("MQTT", words(status.mqtt), network, { connected: "good", offline: "bad" }[status.mqtt]),
    status.mqtt == "off"
      ? tile("Log", `${status.backlog} readings`, "on flash only")
      : tile("Backlog", `${status.backlog} unsent`, lost, status.dropped ? "bad" : ""),
    tile("Flash", `${status.free_flash_bytes >> 10} KiB free`, `heap ${status.free_heap_bytes >> 10} KiB free`),
  );
  const setClock = async () => void (await api("time", "PUT", { utc_s: Math.round(Date.now() / 1000) }));
  showNotices(
    ...status.alarms.map((alarm) => ALARMS[alarm] + "."),
    status.uplink_error,
    ...Object.entries(status.paused || {}).map(([name, reason]) => `${SERVICES[name]} is paused, ${reason}. Logging goes on.`),
    status.config_error && `config.json is not in use: ${status.config_error}`,
    status.damaged_segments.length && "A part of the flash log is damaged.",
    status.last_error && status.uptime_s < 86400 && `Last unexpected error: ${status.last_error}`,
    !status.time && ["The clock is not set. ", button("Use this device's time", setClock)],
  );
}

function showNotices(...notices) {
  $("#notices").replaceChildren(...notices.filter(Boolean).map((notice) => div("notice", notice)));
}

function meterCard(meter) {
  const row = (value, className = "") =>
    make("button", {
      className: "row value " + className,
      disabled: typeof value.value != "number",
      title: value.error || "",
      onclick: () => openPlot(meter, value),
    }, make("span", {}, labelOf(value)), make("b", {}, value.text === null ? "–" : `${value.text} ${value.unit || ""}`));
  const pick = (keys) => keys.flatMap((key) => meter.values.filter((value) => value.key == key));
  const lead = pick(LEADING)[0] || meter.values.find((value) => value.current && value.unit);
  const prominent = pick(PROMINENT).filter((value) => value != lead).slice(0, 4);
  const rest = meter.values.filter((value) => value != lead && !prominent.includes(value));
  const failing = !["ok", "not_read_yet"].includes(meter.result);
  const ontoggle = (event) => unfolded[event.target.open ? "add" : "delete"](meter.address);
  return div("card meter",
    div("row", make("h2", {}, titleOf(meter)), div("soft age " + (failing ? "bad" : ""))),
    div("soft", [meter.manufacturer, meter.id, meter.address.length < 8 || !meter.id ? "address " + meter.address : ""].filter(Boolean).join(" · ")),
    meter.alarms.map((alarm) => div("chip bad", ALARMS[alarm])),
    (meter.flags || []).map((flag) => div(meter.faults.includes(flag) ? "chip bad" : "chip", words(flag))),
    meter.last_error && div(failing ? "notice" : "soft", `Last error, ${span(meter.last_error_age_s)} ago: ${meter.last_error}`),
    meter.error && div("notice", meter.error),
    lead && row(lead, "lead"),
    prominent.map((value) => row(value)),
    rest.length && make("details", { open: unfolded.has(meter.address), ontoggle },
      make("summary", {}, `${rest.length} more values`), rest.map((value) => row(value))),
    div("actions", button("Read now", () => read({ address: meter.address })), make("button", { onclick: () => openEditor(meter) }, "Edit")),
  );
}

// Decoding costs the board time, so the meters are fetched again only when there is news.
async function showMeters(status) {
  const news = [status.next_seq, status.failing_meters, status.meters, status.last_alarm, !status.time].join();
  if (news != shown.news) {
    shown = { news, meters: await api("meters"), uptime_s: status.uptime_s };
    const empty = div("card", "No meters yet. ", make("a", { href: "#add" }, "Search the bus"));
    $("#cards").replaceChildren(...(shown.meters.length ? shown.meters.map(meterCard) : [empty]));
  }
  document.querySelectorAll(".age").forEach((label, index) => {
    const meter = shown.meters[index], age_s = meter.age_s + status.uptime_s - shown.uptime_s;
    label.textContent = meter.age_s !== null ? `${span(age_s)} ago` : meter.values.length ? "before the restart" : "not read yet";
  });
}

async function showAlarms(status) {
  const box = $("#alarms");
  box.hidden = !status.last_alarm;
  if (!box.open || box.lastAlarm == status.last_alarm) return;
  const { events } = await api("alarms");
  box.lastAlarm = status.last_alarm;
  box.lastChild.replaceChildren(...events.slice(-SHOWN_EVENTS).reverse().map((event) => div("row",
    div("", make("b", { className: event.active ? "bad" : "good" }, `${event.meter || "Logger"}: ${ALARMS[event.alarm]}${event.active ? "" : " (over)"}`),
      div("soft", event.detail)),
    div("soft", event.time && new Date(event.time).toLocaleString()),
  )));
}

function openPlot(meter, value) {
  const note = $("#plot .soft"), period = $("#plot select");
  $("#plot h2").textContent = `${titleOf(meter)}: ${labelOf(value)}${value.unit ? ` (${value.unit})` : ""}`;
  $("#plot").showModal();
  period.onchange = async () => {
    const query = (note.query = new URLSearchParams({ address: meter.address, key: value.key, hours: period.value }));
    note.textContent = "Reading the flash…";
    drawPlot($("#plot svg"), []);
    const { points = [], message } = await api("history?" + query).catch((error) => error);
    if (note.query != query) return;
    note.textContent = message || `${points.length} points`;
    drawPlot($("#plot svg"), points);
  };
  period.onchange();
}

function openEditor(meter) {
  const form = $("#edit form");
  const change = (method, body) => api(meterPath(meter.address), method, body).then(() => $("#edit").close());
  $("#edit h2").textContent = `Meter ${meter.address}`;
  form.label.value = meter.name || "";
  form.interval.value = meter.interval_s || "";
  form.leak.checked = meter.leak;
  form.standstill.value = meter.standstill_days || "";
  form.onsubmit = action(() => change("PUT", {
    name: form.label.value.trim() || null,
    interval_s: form.interval.value || null,
    leak: form.leak.checked || null,
    standstill_days: form.standstill.value || null,
  }));
  $("#past").hidden = !MAKES_WITH_PAST.includes(meter.manufacturer);
  $("#past").onclick = action(async () => {
    toast("Fetching. This can take two minutes.");
    return `${(await api("past", "POST", { address: meter.address })).added} months added.`;
  });
  $("#remove").onclick = action(() => confirm("Stop reading this meter? Its readings stay on flash.") && change("DELETE"));
  $("#edit").showModal();
}

async function showScan() {
  const scan = await api("scan");
  const add = (found) => api(meterPath(found.entry.address), "PUT", found.entry).then(() => "Added.");
  Object.assign($("progress"), { hidden: !scan.running, value: scan.permille });
  $("#scan").hidden = scan.running;
  $("#scan-state").textContent = scan.error || (scan.running || scan.permille ? `${scan.found.length} found${scan.running ? " so far" : ""}` : "");
  $("#found").replaceChildren(...scan.found.map((found) => div("row",
    div("", make("b", {}, found.id || "Address " + found.primary), div("soft", [found.manufacturer, found.medium && words(found.medium)].filter(Boolean).join(" · "))),
    found.duplicate ? div("bad", "Shared by several meters") : found.logged ? div("good", "Logged") : button("Add", () => add(found)),
  )));
}

async function showSettings() {
  const form = $("#settings"), { name, interval_s, time_zone, home_assistant, wifi, mqtt } = await api("settings");
  const texts = { label: name, interval: interval_s, zone: time_zone, ssid: wifi?.ssid, host: mqtt?.host, port: mqtt?.port, user: mqtt?.user };
  for (const field in texts) form[field].value = texts[field] ?? "";
  form.assistant.checked = home_assistant;
  Object.assign(form.wifiPassword, { value: "", placeholder: wifi?.has_password ? "unchanged" : "" });
  Object.assign(form.mqttPassword, { value: "", placeholder: mqtt?.has_password ? "unchanged" : "" });
}

async function saveSettings() {
  const form = $("#settings"), host = form.host.value.trim(), user = form.user.value || null;
  await api("settings", "PUT", {
    name: form.label.value.trim(),
    interval_s: form.interval.value,
    time_zone: zoneRule(form.zone.value.trim()),
    home_assistant: form.assistant.checked,
    wifi: form.ssid.value ? { ssid: form.ssid.value, password: form.wifiPassword.value || undefined } : null,
    mqtt: host ? { host, port: form.port.value || null, user, password: form.mqttPassword.value || (user ? undefined : null) } : null,
  });
  await showSettings();
  return "Saved, and in use.";
}

async function refresh() {
  try {
    const status = await api("status");
    showStatus(status);
    if (!$("#meters").hidden) await showMeters(status);
    await showAlarms(status);
    if (!$("#add").hidden) await showScan();
  } catch (error) {
    showNotices(error.message);
  }
}

function showTab() {
  const tab = ["#add", "#settings"].includes(location.hash) ? location.hash : "#meters";
  for (const link of document.querySelectorAll("nav a")) {
    $(link.hash).hidden = link.hash != tab;
    link.ariaCurrent = link.hash == tab ? "page" : null;
  }
  scrollTo(0, 0);
  if (tab == "#settings") showSettings().catch((error) => toast(error.message));
  return refresh();
}

async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}

$("#read-all").onclick = action(() => read({}));
$("#alarms").ontoggle = refresh;
$("#zones").append(...Intl.supportedValuesOf("timeZone").map((value) => make("option", { value })));
$("#own-zone").onclick = () => ($("#settings").zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone);
$("#scan").onclick = action(async () => void (await api("scan", "POST")));
$("#settings").onsubmit = action(saveSettings);
$("#log-out").onclick = action(async () => void (await api("logout", "POST")));
$("#add-form").onsubmit = action(async () => {
  const form = $("#add-form");
  await api(meterPath(form.address.value), "PUT", { name: form.label.value.trim() || undefined });
  form.reset();
  return "Added.";
});
for (const close of document.querySelectorAll(".close")) close.onclick = () => close.closest("dialog").close();
onhashchange = showTab;
showTab().then(() => setTimeout(keepRefreshing, REFRESH_MS));
