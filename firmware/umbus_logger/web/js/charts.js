"use strict";
// Bars and lines in SVG. Where there is no value, there is a hatched gap and never a zero.

const CHART = { height: 220, top: 24, bottom: 196 };

// Clears the chart and draws its scale. Gives the means to draw in it.
function chartFrame(svg, values, unit) {
  const width = svg.clientWidth, { height, top, bottom } = CHART;
  const draw = (tag, attributes, text = "", parent = svg) => {
    const shape = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const name in attributes) shape.setAttribute(name, attributes[name]);
    shape.textContent = text;
    return shape;
  };
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const low = Math.min(...values), high = Math.max(...values);
  const rough = (high - low || 1) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const floor = Math.floor(low / step), steps = Math.max(1, Math.ceil(high / step) - floor);
  const label = (count) => numberText(((floor + count) * step).toFixed(Math.max(0, -Math.floor(Math.log10(step)))));
  const left = 12 + 7 * Math.max(label(0).length, label(steps).length), right = width - 2;
  const y = (value) => bottom - ((value / step - floor) / steps) * (bottom - top);
  for (let count = 0; count <= steps; count++) {
    const level = y((floor + count) * step);
    draw("line", { x1: left, x2: right, y1: level, y2: level });
    draw("text", { x: left - 6, y: level + 4, "text-anchor": "end" }, label(count));
  }
  draw("text", { x: 0, y: 11, class: "unit" }, unit);
  const gap = (x, width) => draw("rect", { x, width, y: top, height: bottom - top, class: "gap" });
  const tick = (x, text) => draw("text", { x, y: height - 6, "text-anchor": "middle" }, text);
  return { draw, left, right, y, gap, tick };
}

// Each slot has a `label`, a `caption`, and `now` and `before` with a `number` and whether it `hasNote`; or it `isGap`.
function drawBars(svg, slots, unit, onPoint) {
  const numbers = slots.flatMap((slot) => [slot.now?.number, slot.before?.number]).filter((number) => number != null);
  if (!numbers.length) return svg.replaceChildren();
  const { draw, left, right, y, gap, tick } = chartFrame(svg, [0, ...numbers], unit);
  const pitch = (right - left) / slots.length, labelEvery = Math.ceil((8 + 7 * Math.max(...slots.map((slot) => slot.label.length))) / pitch);
  slots.forEach((slot, at) => {
    const x = left + at * pitch;
    if (slot.isGap) gap(x, pitch);
    for (const [side, shift] of [["before", 0.1], ["now", 0.5]]) {
      const { number, hasNote } = slot[side] || {}, height = Math.max(1, CHART.bottom - y(number));
      if (number != null) draw("rect", { x: x + shift * pitch, width: 0.4 * pitch, y: CHART.bottom - height, height, class: side + (hasNote ? " noted" : "") });
    }
    if (at % labelEvery == 0) tick(x + pitch / 2, slot.label);
    const target = draw("rect", { x, width: pitch, y: 0, height: CHART.height, class: "slot" });
    draw("title", {}, slot.caption, target);
    target.onpointerenter = () => onPoint(slot.caption);
  });
}

const TICK_HOURS = [1 / 60, 1 / 12, 1 / 4, 1, 3, 6, 12, 24, 48, 168, 336, 720, 2160];

// [seq, time, value] points. Without times, seq stands in.
function drawLine(svg, points, unit) {
  const values = points.map((point) => point[2]).filter((value) => typeof value == "number");
  if (!values.length) return svg.replaceChildren();
  const { draw, left, right, y, gap, tick } = chartFrame(svg, values, unit), { zone } = logger;
  const axis = points.every((point) => point[1]) ? 1 : 0, places = points.map((point) => point[axis]);
  const first = places[0], last = Math.max(places.at(-1), axis && now()), x = (place) => left + ((place - first) / (last - first || 1)) * (right - left);
  const steps = places.slice(1).map((place, at) => place - places[at]).sort((one, other) => one - other);
  const longestStep = 1.8 * (steps[steps.length >> 1] || Infinity);
  let path = "", drawn = null;
  points.forEach(([, , value], at) => {
    if (typeof value != "number") return;
    const isJoined = drawn === at - 1 && places[at] - places[drawn] <= longestStep;
    if (drawn !== null && !isJoined) gap(x(places[drawn]), Math.max(0, x(places[at]) - x(places[drawn])));
    path += `${isJoined ? "L" : "M"}${x(places[at])} ${y(value)}h0`;
    drawn = at;
  });
  if (last - places[drawn] > longestStep) gap(x(places[drawn]), right - x(places[drawn]));
  draw("path", { d: path });
  if (!axis) return tick((left + right) / 2, `readings ${first} to ${last}, which have no time`);
  const step = HOUR_S * (TICK_HOURS.find((hours) => x(first + hours * HOUR_S) - left > 70) || 8760);
  for (let local = Math.ceil((first + zone.offset(first)) / step) * step; ; local += step) {
    const place = x(local - zone.offset(local - zone.usual));
    if (place > right - 24) break;
    tick(place, dateText(local, local % DAY_S ? { timeStyle: "short" } : { month: "short", day: "numeric" }));
  }
}
