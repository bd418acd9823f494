// Zooming: a canvas over each chart draws the chosen part again, from the numbers of zoom.py.
// A view is the part of a panel that shows, in shares of the whole: { x: [from, to], y: [...] }.
"use strict";

const WHOLE = { x: [0, 1], y: [0, 1] };
const NARROWEST = 2e-4;
const charts = [];
document.querySelectorAll(".chart > div").forEach(setUp);

const along = ([from, to], share) => from + share * (to - from);
const shareOf = ([from, to], value) => (value - from) / (to - from);

async function setUp(element) {
  const chart = { element, canvas: element.querySelector("canvas"), view: WHOLE };
  const packed = new Blob([Uint8Array.from(atob(element.dataset.panels), (c) => c.charCodeAt(0))]);
  const text = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  Object.assign(chart, await new Response(text).json());
  chart.series = chart.series.map(([steps, ...differences]) => {
    let sum = 0;
    return Float64Array.from(differences, (d) => (d === null ? NaN : (sum += d) / steps));
  });
  let start = null;
  element.onpointerdown = (event) => {
    start = event.button === 0 ? pointed(chart, event) : null;
    if (start) element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => start && draw(chart, start, pointed(chart, event, start.panel));
  element.onpointerup = element.onpointercancel = (event) => {
    if (!start) return;
    const end = pointed(chart, event, start.panel);
    const width = Math.max(Math.abs(end.x - start.x), chart.isMap * Math.abs(end.y - start.y));
    const middle = { x: (start.x + end.x) / 2, y: (start.y + end.y) / 2 };
    start = null;
    if (width < 0.01 || event.type === "pointercancel") draw(chart);
    else zoom(chart, middle, width, { x: 0.5, y: 0.5 });
  };
  element.ondblclick = () => show(chart, WHOLE);
  element.addEventListener("wheel", (event) => {
    const place = event.ctrlKey && pointed(chart, event);
    if (!place) return;
    event.preventDefault();
    zoom(chart, place, Math.exp(Math.max(-0.4, Math.min(0.4, event.deltaY / 100))), place);
  });
  element.closest("section").querySelector("button").onclick = element.ondblclick;
  new ResizeObserver(() => draw(chart)).observe(element);
  charts.push(chart);
}

// The panel under the pointer, and the pointer's place in it.
function pointed(chart, event, held) {
  const page = chart.element.getBoundingClientRect();
  const places = (held ? [held] : chart.panels).map((panel) => ({
    panel,
    x: ((event.clientX - page.left) / page.width - panel.box[0]) / panel.box[2],
    y: ((page.bottom - event.clientY) / page.height - panel.box[1]) / panel.box[3],
  }));
  const within = (share) => Math.max(0, Math.min(1, share));
  const place = places.find(({ x, y }) => held || (x === within(x) && y === within(y)));
  return place && { ...place, x: within(place.x), y: within(place.y) };
}

// Narrow the view by a factor, so that what is now at `place` comes to lie at `target`.
function zoom(chart, place, factor, target) {
  const width = Math.max(NARROWEST, (chart.view.x[1] - chart.view.x[0]) * factor);
  const range = (axis) => {
    const from = along(chart.view[axis], place[axis]) - target[axis] * width;
    const inside = Math.max(0, Math.min(1 - width, from));
    return [inside, inside + width];
  };
  show(chart, width < 1 ? { x: range("x"), y: chart.isMap ? range("y") : WHOLE.y } : WHOLE);
}

// All charts over time show the same time.
function show(chart, view) {
  for (const each of charts.filter((other) => other.isMap === chart.isMap)) {
    each.view = view;
    each.element.closest("section").querySelector("button").hidden = view === WHOLE;
    draw(each);
  }
}

function draw(chart, start, end) {
  const { canvas } = chart;
  const [width, height] = [chart.points, (chart.points * canvas.clientHeight) / canvas.clientWidth];
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(canvas.width / width, canvas.height / height);
  const area = ({ box: [left, bottom, w, h] }) => ({
    x: [left * width, (left + w) * width],
    y: [(1 - bottom) * height, (1 - bottom - h) * height],
  });
  const lowest = Math.min(...chart.panels.map((panel) => panel.box[1]));
  for (const panel of chart.view === WHOLE ? [] : chart.panels) {
    const view = chart.isMap || !panel.fitsY ? chart.view : fitted(chart, panel);
    drawFrame(pen, panel, view, area(panel), panel.box[1] === lowest);
    for (const mark of panel.marks) drawMark(pen, chart, mark, view, area(panel));
  }
  if (start) {
    const { x, y } = area(start.panel);
    const [y0, y1] = chart.isMap ? [start.y, end.y].map((share) => along(y, share)) : y;
    pen.fillStyle = "#1f62c433";
    pen.fillRect(along(x, start.x), y0, along(x, end.x) - along(x, start.x), y1 - y0);
  }
}

// The view with the height of the data in it.
function fitted(chart, panel) {
  const [from, to] = chart.view.x;
  let [low, high] = [Infinity, -Infinity];
  for (const mark of panel.marks.filter(({ spans }) => !spans[1])) {
    const x = chart.series[mark.x];
    chart.series[mark.y].forEach((y, n) => {
      if (x[n] >= from && x[n] <= to && !isNaN(y)) [low, high] = [Math.min(low, y), Math.max(high, y)];
    });
  }
  const margin = 0.08 * (high - low) + NARROWEST / 4;
  return low > high ? chart.view : { x: chart.view.x, y: [low - margin, high + margin] };
}

function drawFrame(pen, panel, view, { x, y }, hasTimes) {
  const [left, below] = [panel.fitsY ? 44 : 0, hasTimes ? 17 : 5];
  pen.fillStyle = "#fff";
  pen.fillRect(x[0] - left, y[1] - 1, x[1] - x[0] + left + 1, y[0] - y[1] + 1);
  if (left) pen.fillRect(x[0] - left, y[1] - 6, left - 1, y[0] - y[1] + 12);
  pen.fillRect(x[0] - 4, y[0], x[1] - x[0] + 4 + 10 * hasTimes, below);
  pen.font = "9px system-ui, sans-serif";
  for (const [share, text] of ticks(panel.x, view.x, (x[1] - x[0]) / (panel.x[1] > 1e5 ? 90 : 60))) {
    pen.fillStyle = "#1d273314";
    pen.fillRect(along(x, share), y[1], 0.6, y[0] - y[1]);
    [pen.fillStyle, pen.textAlign] = ["#7b8794", "center"];
    if (hasTimes) pen.fillText(text, along(x, share), y[0] + 14);
  }
  for (const [share, text] of left ? ticks(panel.y, view.y, Math.max(4, (y[0] - y[1]) / 60)) : []) {
    pen.fillStyle = "#1d273314";
    pen.fillRect(x[0], along(y, share), x[1] - x[0], 0.6);
    [pen.fillStyle, pen.textAlign] = ["#7b8794", "right"];
    pen.fillText(text, x[0] - 4, along(y, share) + 3, left - 4);
  }
}

// At most `count` round values, each with its place in the view.
function ticks(limits, range, count) {
  const [from, to] = range.map((share) => along(limits, share));
  const power = Math.floor(Math.log10((to - from) / count));
  const step = [1, 2, 5, 10].map((k) => k * 10 ** power).find((s) => s * count >= to - from);
  const decimals = Math.max(0, Math.min(20, -Math.floor(Math.log10(step) + 1e-9)));
  const found = [];
  for (let n = Math.ceil(from / step); n * step <= to && found.length <= count; n++) {
    found.push([shareOf([from, to], n * step), (n * step).toFixed(decimals).replace("-", "−")]);
  }
  return found;
}

function drawMark(pen, chart, mark, view, area) {
  const [x, y] = ["x", "y"].map((axis, n) => {
    const range = mark.spans[n] ? WHOLE[axis] : view[axis];
    return chart.series[mark[axis]].map((share) => along(area[axis], shareOf(range, share)));
  });
  pen.save();
  pen.beginPath();
  pen.rect(area.x[0], area.y[1], area.x[1] - area.x[0], area.y[0] - area.y[1]);
  pen.clip();
  pen.beginPath();
  pen.fillStyle = pen.strokeStyle = mark.colour;
  const radius = mark.size / (mark.shape === "." ? 4 : 2);
  for (let n = 0; n < x.length; n++) {
    if (isNaN(x[n] + y[n])) continue;
    if (mark.shape === "line" || mark.shape === "area") {
      pen[isNaN(x[n - 1] + y[n - 1]) ? "moveTo" : "lineTo"](x[n], y[n]);
    } else if (x[n] < area.x[0] || x[n] > area.x[1]) {
      continue;
    } else if (mark.shape === "|") {
      pen.fillRect(x[n] - 0.6, y[n] - radius, 1.2, 2 * radius);
    } else {
      pen.moveTo(x[n], y[n]);
      pen.arc(x[n], y[n], radius, 0, 2 * Math.PI);
    }
  }
  [pen.lineWidth, pen.lineJoin] = [mark.size, "round"];
  pen[mark.shape === "line" ? "stroke" : "fill"]();
  pen.restore();
}
