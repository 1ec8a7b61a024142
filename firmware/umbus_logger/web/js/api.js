"use strict";
// Talks to the logger. It is slow and short of memory, so it gets one call at a time.

const MOST_BODY_BYTES = 1536;
const BUSY_TRIES = 20;
const BROKEN_TRIES = 4;
const CALL_LIMIT_MS = 600000;
const READ_LIMIT_MS = 90000;
let lastCall = Promise.resolve();

function api(path, method = "GET", body = {}) {
  const call = lastCall.then(() => callPatiently("api/" + path, method, body));
  lastCall = call.catch(() => {});
  return call;
}

async function callPatiently(url, method, body) {
  const isRead = method == "GET";
  const options = isRead ? {} : { method, body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  for (let tries = 1; ; tries++) {
    let answer, result;
    try {
      answer = await fetch(url, { ...options, signal: AbortSignal.timeout(isRead ? READ_LIMIT_MS : CALL_LIMIT_MS) });
      result = await answer.json();
    } catch {
      // A change may have been made all the same, so only a question is asked again.
      if (!isRead || tries >= BROKEN_TRIES) throw Error("The logger does not answer.");
      await pause(1000);
      continue;
    }
    if (answer.status == 401) {
      // The login form sends nothing by itself, and until it has loaded this call holds up all others.
      location.reload();
      await new Promise(() => {});
    }
    const isBusy = answer.status == 503 || answer.status == 429;
    Object.assign($("#busy"), { hidden: !isBusy || tries < 2, textContent: "Waiting: " + result.error });
    if (answer.ok) return result;
    if (!isBusy || tries >= BUSY_TRIES) throw Object.assign(Error(result.error.replace(/^meters\[0]\./, "")), { isRefusal: !isBusy, answer: result });
    await pause(1000 * (answer.headers.get("Retry-After") || 1));
  }
}

const utf8 = (text) => new TextEncoder().encode(text);
const base64 = (bytes) => btoa(String.fromCharCode(...bytes));
const meterPath = (address) => "meters/" + encodeURIComponent(address);

// Sends { [field]: items } in as few requests as will hold them.
async function putInBatches(path, field, items, onProgress = () => {}) {
  for (let at = 0; at < items.length; ) {
    const body = (count) => ({ [field]: items.slice(at, at + count) });
    let count = 1;
    while (at + count < items.length && utf8(JSON.stringify(body(count + 1))).length < MOST_BODY_BYTES / 2) count++;
    await api(path, "PUT", body(count));
    onProgress((at += count));
  }
}
