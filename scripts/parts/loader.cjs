// Becomes dist/tsbpf.cjs. It reads and runs only those parts of the tool that a command needs,
// from V8's code cache if this version of Node has one. The cache lies beside the parts, and only a
// build or an install writes it: whoever can change the one can change the other.
const fs = require("node:fs");
const { Script } = require("node:vm");

/** The build fills these in. The part NAMES[n] lies from BOUNDS[n] to BOUNDS[n + 1]. */
const { FILE, NAME_LIST, BOUNDS, SLOTS, MAIN, QUICK_LISTING } = globalThis.TSBPF_PARTS;
const NAMES = NAME_LIST.split(" ");
const CACHE = `${__dirname}/${FILE}-${process.version}-${process.arch}.cache`;

const LISTINGS = ["prog", "prog\0show", "prog\0list"];

const sources = fs.openSync(`${__dirname}/${FILE}.js`, "r");
const cache = openCache();
const shared = new Array(SLOTS);
const loaded = new Map();

/** Every script passes through this, since memory that is new to the process is slow to touch. */
const scratch = Buffer.allocUnsafeSlow(1024 * 1024);

function readRange(fd, start, end) {
  const bytes = end - start > scratch.length ? Buffer.allocUnsafeSlow(end - start) : scratch;
  return bytes.subarray(0, fs.readSync(fd, bytes, 0, end - start, start));
}

/** A cache starts with the bounds of its own scripts. Gives a function that reads one. */
function openCache() {
  try {
    const fd = fs.openSync(CACHE, "r");
    const bounds = new Uint32Array(BOUNDS.length);
    fs.readSync(fd, bounds, 0, bounds.byteLength, 0);
    // The file must end where its bounds say. Node takes longer over a first `fstat` than a read.
    if (fs.readSync(fd, new Uint8Array(2), 0, 2, bounds.at(-1) - 1) !== 1) return undefined;
    return (index) => readRange(fd, bounds[index], bounds[index + 1]);
  } catch {
    return undefined;
  }
}

function compile(index, readCache) {
  const source = readRange(sources, BOUNDS[index], BOUNDS[index + 1]).toString();
  return new Script(source, {
    filename: `tsbpf:${NAMES[index]}`,
    cachedData: readCache?.(index),
  });
}

/** Gives the exports of a part, or of one of Node's modules or a package. */
function load(name) {
  if (!loaded.has(name)) loaded.set(name, name.startsWith("#") ? runPart(name) : require(name));
  return loaded.get(name);
}

function runPart(name) {
  const index = NAMES.indexOf(name);
  if (index < 0) throw new Error(`the bundle has no part ${name}`);
  if (name !== MAIN && name !== QUICK_LISTING) load(MAIN);
  return compile(index, cache).runInThisContext()(load, shared, __dirname);
}

exports.main = () => {
  const args = process.argv.slice(2);
  const words = args.filter((it) => it !== "-j" && it !== "--json");
  const isListing = words.length < args.length && LISTINGS.includes(words.join("\0"));
  load(isListing ? QUICK_LISTING : MAIN).main();
};

/** Gives the names of the parts for which V8 has no use of the cache. */
exports.uncachedParts = () =>
  NAMES.filter((_, index) => compile(index, cache).cachedDataRejected !== false);

exports.writeCodeCache = () => {
  // Every function is compiled, but V8 takes a cache only under the flags that it was saved with.
  const { setFlagsFromString } = require("node:v8");
  setFlagsFromString("--no-lazy");
  const scripts = NAMES.map((_, index) => compile(index));
  setFlagsFromString("--lazy");
  const caches = scripts.map((script) => script.createCachedData());

  const bounds = new Uint32Array(BOUNDS.length);
  bounds[0] = bounds.byteLength;
  for (const [index, { length }] of caches.entries()) bounds[index + 1] = bounds[index] + length;
  const partial = `${CACHE}.${process.pid}`;
  const content = Buffer.concat([new Uint8Array(bounds.buffer), ...caches]);
  fs.writeFileSync(partial, content, { mode: 0o644, flag: "wx" });
  fs.renameSync(partial, CACHE);
};
