#!/usr/bin/env node
// Becomes dist/tsbpf.cjs, the installed command. It reads and runs only those parts of the tool that a
// command needs, from V8's code cache if this version of Node has one. The cache lies beside the parts,
// and only a build or an install writes it: whoever can change the one can change the other.
// Node compiles its own functions on first use, and `readvSync` calls fewer than `readSync`.
const fs = require("node:fs");
const { Script } = require("node:vm");

/** The build fills these in. The part NAMES[n] lies from BOUNDS[n] to BOUNDS[n + 1]. */
const { FILE, NAME_LIST, BOUNDS, SLOTS, MAIN, QUICK_LISTING } = globalThis.TSBPF_PARTS;
const NAMES = NAME_LIST.split(" ");
const CACHE = `${__dirname}/${FILE}-${process.version}-${process.arch}.cache`;
const LISTINGS = ["prog", "prog\0show", "prog\0list"];

/** Every script passes through this, since memory that is new to the process is slow to touch. */
const scratch = new ArrayBuffer(1024 * 1024);
const sources = fs.openSync(`${__dirname}/${FILE}.js`, "r");
const shared = new Array(SLOTS);
const loaded = new Map().set("node:fs", fs);

/** A cache starts with the bounds of its own scripts, and must end where they say. */
const cacheBounds = new Uint32Array(BOUNDS.length);
let cache;
try {
  const fd = fs.openSync(CACHE, "r");
  fs.readvSync(fd, [cacheBounds], 0);
  // Node takes longer over a first `fstat` than a read.
  if (read(fd, cacheBounds.at(-1) - 1, cacheBounds.at(-1) + 1).length === 1) cache = fd;
} catch {
  // The parts are then compiled from their source.
}

function read(fd, start, end) {
  const memory = end - start > scratch.byteLength ? new ArrayBuffer(end - start) : scratch;
  const count = fs.readvSync(fd, [new Uint8Array(memory, 0, end - start)], start);
  return Buffer.from(memory, 0, count);
}

function compile(index, useCache = cache !== undefined) {
  const source = read(sources, BOUNDS[index], BOUNDS[index + 1]).toString();
  return new Script(source, {
    filename: `tsbpf:${NAMES[index]}`,
    cachedData: useCache ? read(cache, cacheBounds[index], cacheBounds[index + 1]) : undefined,
  });
}

/** Gives the exports of a part, or of one of Node's modules or a package. */
function load(name) {
  if (loaded.has(name)) return loaded.get(name);
  if (!name.startsWith("#")) return loaded.set(name, require(name)).get(name);
  const index = NAMES.indexOf(name);
  if (index < 0) throw new Error(`the bundle has no part ${name}`);
  if (name !== MAIN && name !== QUICK_LISTING) load(MAIN);
  return loaded.set(name, compile(index).runInThisContext()(load, shared, __dirname)).get(name);
}

function main() {
  const args = process.argv.slice(2);
  const words = args.filter((it) => it !== "-j" && it !== "--json");
  const isListing = words.length < args.length && LISTINGS.includes(words.join("\0"));
  load(isListing ? QUICK_LISTING : MAIN).main();
}

module.exports = { NAMES, CACHE, compile };
if (require.main === module) main();
