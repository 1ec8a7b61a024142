"use strict";
// Builds elements, and reports how a press of a button has ended.

const $ = (selector) => document.querySelector(selector);
const TOAST_MS = 6000;
const present = (children) => children.flat(Infinity).filter(Boolean);

// Strings become text nodes, so nothing from a meter or a user is ever markup.
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...present(children));
  return element;
}
const div = (className, ...children) => make("div", { className }, children);
const span = (className, ...children) => make("span", { className }, children);
const bold = (text, className = "") => make("b", { className }, text);
const link = (href, text) => make("a", { href }, text);
const option = (value, text) => make("option", { value }, text);
const cell = (className, ...children) => make("td", { className }, children);
const tableRow = (...cells) => make("tr", {}, cells);
const fill = (selector, ...children) => $(selector).replaceChildren(...present(children));
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

// Leaves it alone if it would read the same. So a button or a field in it survives, and a screen reader is not told again.
function renew(selector, elements) {
  if ($(selector).textContent != elements.map((element) => element.textContent).join("")) fill(selector, elements);
}

function toast(text) {
  const box = Object.assign($("#toast"), { textContent: text, hidden: false });
  clearTimeout(box.timer);
  box.timer = setTimeout(() => (box.hidden = true), TOAST_MS);
}

// A handler that holds its button down while it works. A form keeps its error until the next try.
const action = (work) => async (event) => {
  event.preventDefault();
  const pressed = event.submitter || event.currentTarget, form = pressed.closest("form");
  form?.querySelector(".refusal")?.remove();
  pressed.disabled = true;
  try {
    const message = await work(form);
    if (typeof message == "string") toast(message);
    refresh(true);
  } catch (error) {
    if (form) form.appendChild(make("p", { className: "notice refusal", role: "alert" }, error.message)).scrollIntoView(false);
    else toast(error.message);
  }
  pressed.disabled = false;
};
const button = (text, work) => make("button", { type: "button", onclick: action(work) }, text);

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  make("a", { href, download: name }).click();
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
const distinct = (items) => [...new Set(items)];
