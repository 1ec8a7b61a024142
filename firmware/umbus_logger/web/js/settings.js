"use strict";
// The logger's name and time zone, its Wi-Fi and broker, and the page's password.

const UPLOAD_PIECE_BYTES = 510;
const TRIAL_MS = 12000;
const TLS_FILES = { off: [], broker: ["ca_file"], mutual: ["ca_file", "cert_file", "key_file"] };
// With a pin that it cannot use, a logger would start with its former settings, and lose all made since.
const PICO_PINS = "0-3, 6-22, 26-28";
const FREE_PINS = { "pico-w": PICO_PINS, "pico2-w": PICO_PINS, esp32: "4-5, 12-19, 21-23, 25-27", "esp32-c3": "0-3, 6-10", "esp32-s3": "0-16, 38-48" };
let settings = null;
// The last change to a connection: until when its outcome may still be the old one's.
let trial = {};

// Only the form that was saved is filled anew, since another may be half filled in.
function showSettings(stored, only) {
  const { name, interval_s, time_zone, home_assistant, wifi, mqtt, tls, bus, board } = (settings = stored);
  const zone = isOwnZone(time_zone) || time_zone == "UTC0" ? OWN_ZONE : time_zone;
  const forms = {
    "#general": { label: name, minutes: minutesOf(interval_s), zone: time_zone == "UTC0" && wifi ? "UTC" : zone },
    "#advanced": { baud: bus.baud, pin: board.bus_power_pin },
    "#wifi": { ssid: wifi?.ssid, password: "" },
    "#broker": { host: mqtt?.host, port: mqtt?.port, user: mqtt?.user, password: "", tls, ca_file: "", cert_file: "", key_file: "" },
  };
  for (const [selector, values] of Object.entries(forms).filter(([selector]) => !only || $(selector) == only)) {
    for (const field in values) $(selector)[field].value = values[field] ?? "";
    if (selector == "#broker") $(selector).assistant.checked = home_assistant;
  }
  $("#wifi").password.placeholder = wifi?.has_password ? "unchanged" : "";
  $("#broker").password.placeholder = mqtt?.has_password ? "unchanged" : "";
  showTlsFiles();
}

function showTlsFiles() {
  const form = $("#broker");
  for (const field of TLS_FILES.mutual) {
    form[field].parentNode.hidden = !TLS_FILES[form.tls.value].includes(field);
    form[field].required = !form[field].parentNode.hidden && !TLS_FILES[settings.tls].includes(field);
  }
}

async function openSettings() {
  showSettings(await api("settings"));
  if (!settings.wifi) findNetworks().catch((error) => toast(error.message));
}

async function findNetworks() {
  fill("#networks", span("soft", "Looking for networks…"));
  const { networks } = await api("networks", "POST").finally(() => fill("#networks")), form = $("#wifi");
  fill("#networks", networks.length ? networks.map(([hex, dbm, isOpen]) => {
    const name = new TextDecoder().decode(Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16)));
    const onclick = () => {
      form.ssid.value = name;
      form.password.focus();
    };
    return make("button", { type: "button", className: "row value", onclick }, span("", name), span("soft", joined(isOpen && "open", signalText(dbm))));
  }) : logger.status.address != null && span("soft", "No network was found. The board sees only 2.4 GHz."));
}
const signalText = (dbm) => `${dbm >= -67 ? "good" : dbm >= -78 ? "fair" : "weak"} signal`;

// Returns whether an outcome is still to come.
function showConnections() {
  if (!settings) return;
  const { status } = logger, error = Date.now() < trial.until && status.uplink_error == trial.error ? null : status.uplink_error;
  const failure = (prefix) => error?.startsWith(prefix) && div("notice", bold(words(error.slice(prefix.length).replaceAll("_", "-")) + ". "), linkAdvice(error));
  const isJoined = status.signal_dbm != null, hasRadio = status.address != null;
  const joinedText = isJoined && div("good", `Joined, with a ${signalText(status.signal_dbm)}. On this network the page is at `, link("//" + status.address + (location.port && ":" + location.port), status.address), ".");
  fill("#wifi-state", !hasRadio ? "This logger uses the network of its PC." : !settings.wifi ? "None yet. The logger works without, but has to be told the time after each power cut." : failure("Wi-Fi: ") || joinedText || "Joining…");
  const connected = status.mqtt == "connected" && div("good", `Connected${settings.tls == "off" ? "" : " over TLS"}. ${counted(status.backlog, "reading")} to send.`);
  fill("#broker-state", status.mqtt == "off" ? "None. The readings stay on the logger." : connected || failure("MQTT: ") || (hasRadio && !isJoined ? "Waiting for the Wi-Fi." : status.paused?.mqtt || "Connecting…"));
  showUpdate();
  fill("#about", joined(
    `umbus ${status.version} on ${status.board}`, "up " + duration(status.uptime_s), `${status.free_flash_bytes >> 10} KiB of flash and ${status.free_heap_bytes >> 10} KiB of RAM free`,
    status.dropped && `${status.dropped} readings dropped unsent`, status.damaged_segments.length && "a part of the log is damaged", status.time_error && "time server: " + status.time_error,
  ));
  return Date.now() < trial.until;
}

async function saveSettings(form, changes) {
  const error = logger.status.uplink_error;
  // The first set-up takes this device's time zone along, whichever form is saved.
  if (!settings.wifi && settings.time_zone == "UTC0") changes.time_zone ??= zoneRule($("#general").zone.value.trim());
  showSettings(await api("settings", "PUT", changes), form);
  if (form.id == "general") return "Saved.";
  if (form.id == "advanced") return "Saved. Now switch the logger off and on.";
  trial = { error, until: Date.now() + TRIAL_MS };
  fill(`#${form.id}-state`, "Saved. Trying it…");
  // Until the logger has let go of the old connection, its status would be that one's.
  await (lastCall = lastCall.then(() => pause(1500)));
}

// A board reads only DER.
async function derOf(input) {
  const bytes = new Uint8Array(await input.files[0].slice(0, 1e6).arrayBuffer()), text = new TextDecoder().decode(bytes);
  const isKey = input.name == "key_file", kind = isKey ? "(?:RSA |EC )?PRIVATE KEY" : "CERTIFICATE";
  const blocks = [...text.matchAll(RegExp(`BEGIN ${kind}-----([\\w+/=\\s]+)-----END`, "g"))].map((match) => atob(match[1]));
  if (blocks.length) return Uint8Array.from(input.name == "ca_file" ? blocks.join("") : blocks[0], (letter) => letter.charCodeAt());
  if (bytes[0] == 0x30) return bytes;
  throw Error(`${input.files[0].name} is not ${isKey ? "a private key without a passphrase" : "a certificate"}, in PEM or DER.`);
}

async function uploadTlsFiles(form) {
  const fields = TLS_FILES[form.tls.value].filter((field) => form[field].files.length);
  for (const file of fields) {
    const der = await derOf(form[file]);
    for (let offset = 0; offset < der.length; offset += UPLOAD_PIECE_BYTES) {
      await api("certificate", "PUT", { file, offset, data: base64(der.slice(offset, offset + UPLOAD_PIECE_BYTES)) });
    }
  }
  return fields;
}

$("#general").onsubmit = action((form) => saveSettings(form, {
  name: form.label.value.trim(), interval_s: Math.round(60 * form.minutes.value), time_zone: zoneRule(form.zone.value.trim()),
}));

$("#advanced").onsubmit = action((form) => {
  const pin = form.pin.value, free = FREE_PINS[logger.status.board];
  const isFree = !free || free.split(",").map((span) => span.split("-")).some(([low, high]) => low <= +pin && +pin <= high);
  if (pin && pin !== String(settings.board.bus_power_pin) && !isFree) throw Error(`This board has these GPIO pins free: ${free}.`);
  return saveSettings(form, { bus: { baud: form.baud.value }, board: { bus_power_pin: pin || null } });
});

$("#wifi").onsubmit = action((form) => {
  const ssid = form.ssid.value, password = form.password.value, keepsPassword = !password && ssid == settings.wifi?.ssid;
  if (password && password.length < 8) throw Error("A Wi-Fi password has at least 8 characters.");
  if (ssid && !password && !keepsPassword && !confirm(`Join "${ssid}" without a password? Anyone nearby can then read this page's.`)) return;
  if (!ssid && settings.wifi && !confirm("Forget the Wi-Fi? The page is then only on the set-up network.")) return;
  return saveSettings(form, { wifi: ssid ? { ssid, password: keepsPassword ? undefined : password } : null });
});

$("#broker").onsubmit = action(async (form) => {
  const [, scheme = "", host, port] = form.host.value.trim().match(/^(\w+:\/\/)?(.*?)(?::(\d+))?\/?$/), user = form.user.value.trim() || null;
  const tls = form.tls.value, isWeaker = TLS_FILES[tls].length < TLS_FILES[settings.tls].length;
  if (/^(mqtts|ssl|tls)/.test(scheme) && tls == "off") throw Error("This address asks for TLS. Choose it below, and upload the CA's certificate.");
  if (isWeaker && !confirm(tls == "off" ? "Switch TLS off? The password and the readings then travel in the clear." : "Stop sending the logger's own certificate?")) return;
  const mqtt = host ? { host, port: port || form.port.value || null, user, password: form.password.value || (user ? undefined : null) } : null;
  const uploaded = await uploadTlsFiles(form);
  return saveSettings(form, { mqtt, uploaded, tls: tls == settings.tls ? undefined : tls, home_assistant: form.assistant.checked });
});

$("#broker").tls.onchange = () => {
  const { port, tls } = $("#broker");
  if (["1883", "8883"].includes(port.value)) port.value = tls.value == "off" ? 1883 : 8883;
  showTlsFiles();
};

$("#password").onsubmit = action(async (form) => {
  const password = form.fresh.value;
  if (password != form.again.value) throw Error("The two new passwords differ.");
  // The change ends this session too, so no other call may come before the new login.
  const change = api("password", "PUT", { old: form.old.value, new: password });
  lastCall = change.then(() => callPatiently("api/login", "POST", { password })).catch(() => {});
  await change;
  form.reset();
  return "Changed. Every other device has to log in again.";
});

$("#find-networks").onclick = action(findNetworks);
$("#log-out").onclick = action(() => api("logout", "POST"));
fill("#zones", Intl.supportedValuesOf("timeZone").map((zone) => option(zone)));
