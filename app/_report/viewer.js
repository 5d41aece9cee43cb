"use strict";
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const between = (a, b, t) => a.map((value, k) => value + t * (b[k] - value));
const shade = (rgb, t) => `rgb(${between(rgb, t > 0 ? [255, 255, 255] : [0, 0, 0], Math.abs(t))})`;
const GREY = [170, 170, 170], RED = [205, 45, 40], BLUE = [35, 95, 200], GREEN = [0, 158, 115];
const SHADED_UP_TO = 500;

// Below, a point or a vector is [right, down, towards the reader], in pixels.
function ball(pen, [x, y], radius, rgb) {
  const fill = pen.createRadialGradient(x - radius / 3, y - radius / 3, 0, x, y, radius);
  fill.addColorStop(0, shade(rgb, 0.7));
  fill.addColorStop(1, shade(rgb, -0.12));
  pen.fillStyle = fill;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 7);
  pen.fill();
}

function arrow(pen, [x, y], vector, radius, rgb, shaded) {
  const half = Math.hypot(vector[0], vector[1]) / 2, towards = vector[2] / Math.hypot(...vector);
  const neck = 0.1 * half, squash = Math.abs(towards), thin = 0.38 * radius;
  const sides = (width) => {
    if (!shaded) return shade(rgb, 0);
    const fill = pen.createLinearGradient(0, -width, 0, width);
    for (const [at, t] of [[0, -0.25], [0.4, 0.35], [1, -0.35]]) fill.addColorStop(at, shade(rgb, t));
    return fill;
  };
  const disc = (at, width, fill) => {
    pen.fillStyle = fill;
    pen.beginPath();
    pen.ellipse(at, 0, width * squash, width, 0, 0, 7);
    pen.fill();
  };
  const shaft = () => {
    disc(neck, thin, sides(thin));
    pen.fillRect(-half, -thin, half + neck, 2 * thin);
    disc(-half, thin, shade(rgb, towards < 0 ? 0.15 : -0.15));
  };
  pen.save();
  pen.translate(x, y);
  pen.rotate(Math.atan2(vector[1], vector[0]));
  if (towards >= 0) shaft();
  // The cone's outline: its base, and the tangents from the tip unless that lies within the base.
  const touch = Math.acos(Math.min(1, radius * squash / (half - neck || 1e-9)));
  pen.fillStyle = sides(radius);
  pen.beginPath();
  pen.ellipse(neck, 0, radius * squash, radius, 0, touch, 2 * Math.PI - touch);
  if (touch > 0) pen.lineTo(half, 0);
  pen.fill();
  if (towards < 0) {
    disc(neck, radius, shade(rgb, -0.35));
    shaft();
  }
  pen.restore();
}

function line(pen, start, end, width, style) {
  Object.assign(pen, { lineWidth: width, strokeStyle: style, lineCap: "round" });
  pen.beginPath();
  pen.moveTo(start[0], start[1]);
  pen.lineTo(end[0], end[1]);
  pen.stroke();
}

// It tapers from i to j, since D changes sign with that order.
function wedge(pen, start, end, width) {
  const angle = Math.atan2(end[1] - start[1], end[0] - start[0]);
  pen.fillStyle = "#b9c0c8";
  pen.beginPath();
  pen.arc(start[0], start[1], width, angle + Math.PI / 2, angle - Math.PI / 2);
  pen.lineTo(end[0], end[1]);
  pen.fill();
}

function label(pen, text, x, y) {
  Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { lineWidth: 3, strokeStyle: "white", fillStyle: "#1c2128" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function start(root) {
  const scenes = JSON.parse(root.dataset.scenes), find = (selector) => root.querySelector(selector);
  const canvas = find("canvas"), pen = canvas.getContext("2d");
  const input = (name) => find(`[name=${name}]`), tabs = [...root.querySelectorAll(".tabs button")];
  let scene, azimuth, elevation, pan, span, isPending = false;

  // An orthographic, right-handed view with z upwards.
  function projection() {
    const [sa, ca, se, ce] = [azimuth, elevation].flatMap((angle) => [Math.sin(angle), Math.cos(angle)]);
    const rows = [[ca, sa, 0], [sa * se, -ca * se, -ce], [sa * ce, -ca * ce, se]];
    return (vector, scale) => rows.map((row) => scale * dot(row, vector));
  }

  function look(...degrees) {
    [azimuth, elevation] = degrees.map((angle) => angle * Math.PI / 180);
    const project = projection(), points = [...scene.positions, ...scene.atoms].map((p) => project(p, 1));
    const [low, high] = [Math.min, Math.max].map((end) => [0, 1].map((k) => end(...points.map((p) => p[k]))));
    span = [0, 1].map((k) => high[k] - low[k] + 1.3 * scene.spacing);
    pan = between(low, high, 0.5);
    input("zoom").value = 0;
    draw();
  }

  const pixelsPerA = () =>
    2 ** input("zoom").value * Math.min(0.92 * canvas.clientWidth / span[0], canvas.clientHeight / span[1]);

  function draw() {
    const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    if (!width) return;
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    pen.scale(ratio, ratio);
    const project = projection(), scale = pixelsPerA(), unit = scale * scene.spacing, items = [];
    const place = (position) => {
      const [x, y, z] = project(position, scale);
      return [width / 2 + x - scale * pan[0], height / 2 + y - scale * pan[1], z];
    };
    const add = (at, paint) => items.push([at[2], paint]);
    const top = Math.max(...scene.positions.map((position) => position[2]));
    const ceiling = top * (input("cut")?.value ?? 1) + 1e-6, axis = input("colour")?.value;
    const shaded = scene.positions.length <= SHADED_UP_TO;
    for (const at of scene.atoms.map(place)) add(at, () => ball(pen, at, 0.13 * unit, [232, 222, 196]));
    scene.positions.forEach((position, site) => {
      const at = place(position), spin = scene.spins[site];
      if (position[2] > ceiling) return;
      if (!spin) return add(at, () => ball(pen, at, 0.11 * unit, [140, 150, 160]));
      const rgb = between(GREY, spin[axis] > 0 ? RED : BLUE, Math.abs(spin[axis]));
      const [length, radius] = scene.labels.length ? [0.75, 0.11] : [0.95, 0.24];
      add(at, () => arrow(pen, at, project(spin, length * unit), radius * unit, rgb, shaded));
    });
    for (const [first, second, vector] of input("bonds")?.checked ? scene.bonds : []) {
      const ends = [place(first), place(second)], at = between(...ends, 0.5);
      const rear = ends[0][2] < ends[1][2] ? ends[0] : ends[1], radius = 0.065 * Math.hypot(...vector) ** 0.5;
      add([0, 0, rear[2] - 1e-3], () => wedge(pen, ...ends, 0.035 * unit));
      add(at, () => arrow(pen, at, project(vector, 0.55 * unit), radius * unit, GREEN, true));
    }
    for (const [, paint] of items.sort((a, b) => a[0] - b[0])) paint();
    scene.labels.forEach((text, site) => {
      const [x, y] = place(scene.positions[site]);
      if (scene.positions[site][2] <= ceiling) label(pen, text, x, y);
    });
    [..."xyz"].forEach((name, k) => {
      const [x, y] = project([0, 1, 2].map((each) => +(each == k)), 26), origin = [44, height - 44];
      line(pen, origin, [origin[0] + x, origin[1] + y], 1.5, "#57606a");
      label(pen, name, origin[0] + 1.35 * x, origin[1] + 1.35 * y);
    });
  }

  function redraw() {
    if (!isPending) requestAnimationFrame(() => { isPending = false; draw(); });
    isPending = true;
  }

  function turn(right, down) {
    azimuth -= right;
    elevation = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, elevation + down));
    redraw();
  }

  // The tab after those of the scenes shows the static picture.
  function choose(index) {
    tabs.forEach((tab, k) => tab.setAttribute("aria-pressed", k == index));
    const isStatic = index == scenes.length;
    [find(".static").hidden, find(".live").hidden] = [!isStatic, isStatic];
    if (isStatic) return;
    scene = scenes[index];
    find(".live figcaption").textContent = scene.caption;
    look(...scene.angles);
  }

  tabs.forEach((tab, index) => tab.onclick = () => choose(index));
  for (const button of root.querySelectorAll("[data-angles]"))
    button.onclick = () => look(...(JSON.parse(button.dataset.angles) ?? scene.angles));
  root.oninput = redraw;
  canvas.onpointerdown = (down) => {
    canvas.setPointerCapture(down.pointerId);
    let last = down;
    canvas.onpointermove = (move) => {
      const moved = [move.clientX - last.clientX, move.clientY - last.clientY];
      last = move;
      if (!move.shiftKey) return turn(moved[0] / 150, moved[1] / 150);
      pan = pan.map((value, k) => value - moved[k] / pixelsPerA());
      redraw();
    };
  };
  canvas.onpointerup = canvas.onpointercancel = () => canvas.onpointermove = null;
  canvas.onkeydown = (event) => {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!way) return;
    event.preventDefault();
    turn(way[0] / 10, way[1] / 10);
  };
  addEventListener("resize", redraw);
  find(".tabs").hidden = false;
  choose(0);
}

document.querySelectorAll(".viewer").forEach(start);
