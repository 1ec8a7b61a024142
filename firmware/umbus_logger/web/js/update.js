"use strict";
// Sends a release file to the logger, and tells what becomes of it.

const RELEASE_PIECE_BYTES = 1024;
const RELEASE_TRIES = 60;
const TRIAL_TRIES = 240;
// During an update the page asks for nothing else, since the logger needs its memory.
let isUpdating = false;

function updateText({ state, version, error } = {}) {
  const texts = {
    trial: `Version ${version} is on trial.`,
    confirmed: `Updated to ${version}.`,
    rolled_back: `Version ${version} did not work, so the logger went back: ${error}`,
    refused: "The last release was refused: " + error,
  };
  return texts[state];
}

function showUpdate() {
  const { update, version } = logger.status;
  $("#update").hidden = !update;
  fill("#update-state", `Version ${version} is running. `, updateText(update));
}

// Asks again for as long as the logger is away or busy. A refusal ends it.
async function persistently(tries, ...call) {
  for (;;) {
    try {
      return await api(...call);
    } catch (error) {
      if (error.isRefusal || !tries--) throw error;
      await pause(2000);
    }
  }
}

function crc32(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc;
}

// The logger checks the head at once, but the pack only when it has made room for all of it.
// So the pack's own checksum is tried here. Without https a browser offers no SHA-256.
function isDamaged(bytes) {
  const view = new DataView(bytes.buffer), magicAt = (at) => String.fromCharCode(...bytes.slice(at, at + 4));
  if (magicAt(0) != "UMBR") return false; // the logger says what to do
  try {
    const signatureAt = 6 + view.getUint16(4, true), packAt = signatureAt + 2 + view.getUint16(signatureAt, true);
    return magicAt(packAt) != "UMB1" || view.getInt32(packAt + 4, true) != crc32(bytes.slice(packAt + 8));
  } catch {
    return true; // it is cut short
  }
}

// Sends one piece, and gives the offset to go on at. If the flash is full, the owner is asked first.
async function sendPiece(bytes, offset, consent) {
  const data = base64(bytes.slice(offset, offset + RELEASE_PIECE_BYTES));
  try {
    return (await persistently(RELEASE_TRIES, "update", "PUT", { offset, data, drop_oldest: consent })).offset;
  } catch (error) {
    const loss = error.answer?.would_drop;
    if (!loss) throw error;
    if (!confirm(`The release fits only if ${loss} are deleted. Month ends stay. Go on?`)) throw Error("Not updated. Nothing was deleted.");
    return sendPiece(bytes, offset, loss);
  }
}

async function sendRelease(bytes) {
  if (isDamaged(bytes)) throw new Error("a byte of the release has changed; get an intact copy");
  const progress = Object.assign($("#update progress"), { max: bytes.length, value: 0, hidden: false });
  // The answer says where to go on, which is further if an earlier transfer has broken off.
  for (let offset = 0; offset < bytes.length; progress.value = offset) {
    offset = await sendPiece(bytes, offset);
  }
  await api("update", "POST");
  fill("#update-state", "The logger restarts and tries the release out. Keep this page open.");
  for (let tries = 0; tries < TRIAL_TRIES; tries++) {
    await pause(3000);
    if ((await persistently(TRIAL_TRIES, "update")).state != "trial") break;
  }
  location.reload();
}

$("#update").onsubmit = action(async (form) => {
  isUpdating = true;
  try {
    await sendRelease(new Uint8Array(await form.release.files[0].arrayBuffer()));
  } finally {
    isUpdating = false;
    $("#update progress").hidden = true;
  }
});
