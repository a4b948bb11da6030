// What the canvases share.

/** Clears a canvas, fits it to its box and the screen's density, and returns what drawing needs. */
export function canvasOf(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const pen = canvas.getContext("2d");
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `12px ${style.fontFamily}`, textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height, colour };
}

export const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);

/** The lowest and the highest value, at least `least` apart, so that a count of noise does not fill the picture. */
export function rangeOf(values, least) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value === null) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (low > high) return [0, 1];
  const spare = Math.max(least - (high - low), 0, Math.abs(high) * 1e-9) / 2;
  return [low - spare, high + spare];
}

/** Round values from low to high, about `count` of them. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.75);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => +((first + index) * step).toPrecision(12));
}

export function rule(pen, x0, y0, x1, y1, colour) {
  pen.fillStyle = colour;
  pen.fillRect(Math.round(x0), Math.round(y0), Math.max(x1 - x0, 1), Math.max(y1 - y0, 1));
}

export function label(pen, text, x, y, align, colour) {
  Object.assign(pen, { textAlign: align, fillStyle: colour });
  pen.fillText(String(text).replace(/^-/, "−"), x, y);
}

/** A line over time. Where samples crowd, each pixel keeps its extremes, so a spike of one scan still shows. */
export function trace(pen, times, values, x, y, colour, longestGap, steps = false) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.75 });
  pen.beginPath();
  let column, low, high, last;
  times.forEach((time, index) => {
    const value = values[index];
    if (value === null) return;
    const [across, up] = [x(time), y(value)];
    if (!index || values[index - 1] === null || time - times[index - 1] > longestGap) pen.moveTo(across, up);
    if (Math.floor(across) !== column) {
      if (steps && last !== undefined) pen.lineTo(across, last);
      [column, low, high] = [Math.floor(across), up, up];
      pen.lineTo(across, up);
    } else if (up < low || up > high) {
      [low, high] = [Math.min(low, up), Math.max(high, up)];
      pen.lineTo(across, up);
    }
    last = up;
  });
  pen.stroke();
}
