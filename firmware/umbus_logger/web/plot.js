"use strict";

// Draws [seq, time, value] points. A missing value breaks the line; without times, seq stands in.
function drawPlot(svg, points) {
  const width = svg.clientWidth, height = 260, top = 10, bottom = height - 26;
  const draw = (tag, attributes, text = "") => {
    const shape = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const name in attributes) shape.setAttribute(name, attributes[name]);
    shape.textContent = text;
  };
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const values = points.map((point) => point[2]).filter((value) => typeof value == "number");
  if (!values.length) return;

  const low = Math.min(...values), high = Math.max(...values);
  const rough = (high - low || 1) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const floor = Math.floor(low / step), steps = Math.max(1, Math.ceil(high / step) - floor);
  const label = (count) => ((floor + count) * step).toFixed(Math.max(0, -Math.floor(Math.log10(step))));
  const left = 12 + 7.5 * Math.max(label(0).length, label(steps).length), right = width - 6;
  const y = (value) => bottom - ((value / step - floor) / steps) * (bottom - top);
  for (let count = 0; count <= steps; count++) {
    const level = y((floor + count) * step);
    draw("line", { x1: left, x2: right, y1: level, y2: level });
    draw("text", { x: left - 8, y: level + 4, "text-anchor": "end" }, label(count));
  }

  const axis = points.every((point) => point[1]) ? 1 : 0;
  const first = points[0][axis], last = points.at(-1)[axis];
  const when = (place) => axis
    ? new Date(place * 1000).toLocaleString([], { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" })
    : "reading " + place;
  draw("text", { x: left, y: height - 6 }, when(first));
  draw("text", { x: right, y: height - 6, "text-anchor": "end" }, when(last));
  let path = "", pen = "M";
  for (const point of points) {
    const x = left + ((point[axis] - first) / (last - first || 1)) * (right - left);
    if (typeof point[2] == "number") path += `${pen}${x} ${y(point[2])}h0`;
    pen = typeof point[2] == "number" ? "L" : "M";
  }
  draw("path", { d: path });
}
