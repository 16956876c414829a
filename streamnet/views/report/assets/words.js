// Numbers, times and lengths of time as people read them. All times are in UTC.

const DAY = 86400e3;
const whole = (value) => Math.round(value).toLocaleString("en-US");
const digits = (value, most) => value.toLocaleString("en-US", { maximumSignificantDigits: most });
const amount = (value) => (value >= 10 ? whole(value) : value > 0 && value < 0.01 ? digits(value, 1) : value.toFixed(value >= 1 ? 1 : 2));
const weight = (value) => (value >= 0.01 ? value.toFixed(value >= 0.1 ? 2 : 3) : digits(value, 2));
const counted = (count, noun) => `${whole(count)} ${noun}${Math.round(count) === 1 ? "" : "s"}`;

function clipped(text, longest) {
  const letters = [...text];
  return letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : text;
}

function duration(ms) {
  const units = [[7 * DAY, "week"], [DAY, "day"], [3600e3, "hour"], [60e3, "minute"], [1e3, "second"]];
  const fits = ([size, unit]) => ms >= size * 0.9995 && (unit !== "week" || ms % size === 0);
  const [size, unit] = units.find(fits) ?? [1, "millisecond"];
  const figure = digits(ms / size, 3);
  return `${figure} ${unit}${figure === "1" ? "" : "s"}`;
}

// `grain` is the length of the stretch that the moment starts or ends.
function moment(ms, grain) {
  const day = { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" };
  const clock = grain >= DAY ? {} : { timeStyle: grain < 60e3 ? "medium" : "short", timeZone: "UTC" };
  const date = new Date(ms);
  const time = grain >= DAY ? "" : ` ${date.toLocaleTimeString("en-GB", clock)}`;
  return date.toLocaleDateString("en-GB", day) + time;
}

// Bins have dates only when the input had them. Otherwise they are rows, counted from 1.
function calendarOf({ binMs, dating }) {
  const dated = Boolean(dating);
  function startOf(bin) {
    if (!dating.months) return dating.ms + (bin - dating.first) * binMs;
    const date = new Date(dating.ms);
    const month = date.getUTCMonth() + (Math.floor(bin) - dating.first) * dating.months;
    return date.setUTCMonth(month) + (bin - Math.floor(bin)) * binMs;
  }
  return {
    dated,
    position: (bin) => (dated ? new Date(startOf(bin)).toISOString().slice(0, -1) : bin + 0.5),
    length: (bins) => (binMs ? duration(bins * binMs) : `${digits(bins, 3)} row${bins === 1 ? "" : "s"}`),
    day: (bin) => (dated ? moment(startOf(bin), DAY) : `row ${whole(bin)}`),
    about(bins) {
      const length = binMs ? duration(bins * binMs) : `${bins} rows`;
      return counted(Number(parseFloat(length).toPrecision(1)), length.split(" ")[1].replace(/s$/, ""));
    },
    stretch(first, stop) {
      if (!dated) return stop - first > 1 ? `rows ${whole(first + 1)} to ${whole(stop)}` : `row ${whole(stop)}`;
      const length = (stop - first) * binMs;
      const grain = binMs >= DAY || length > 3 * DAY ? DAY : Math.min(length, 60e3);
      const ends = [moment(startOf(first), grain), moment(startOf(stop) - (grain >= DAY), grain)];
      return [...new Set(ends)].join(" to ");
    },
  };
}
