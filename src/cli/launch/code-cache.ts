// V8's code cache for a bundle lies beside it, and only scripts/code-cache.cjs writes it, in a build or
// an install: whoever can change the one can change the other.

import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { Script } from "node:vm";
import { crc32 } from "node:zlib";

const CHECKSUM_BYTES = 4;

/** A bundle is one function expression, which takes what a CommonJS module is given. */
type ModuleFunction = (module: object, load: NodeJS.Require, directory: string) => void;

/** `require` for a bundle, with its code cache if there is one. */
export function requireCached(bundle: string): unknown {
  const options = { filename: basename(bundle), cachedData: readCache(bundle) };
  const run: ModuleFunction = new Script(readFileSync(bundle, "utf8"), options).runInThisContext();
  const loaded = { exports: {} };
  run(loaded, require, dirname(bundle));
  return loaded.exports;
}

/**
 * Undefined if there is none for this Node, or if it is damaged, on which V8 would crash. A Node
 * before 20.15 lacks crc32, and so neither writes nor reads one.
 */
function readCache(bundle: string): Buffer | undefined {
  try {
    const stored = readFileSync(cachePath(bundle));
    const cache = stored.subarray(CHECKSUM_BYTES);
    return stored.readUInt32LE() === crc32(cache) ? cache : undefined;
  } catch {
    return undefined;
  }
}

/** Writes the cache of a bundle for this version of Node. `compile` must compile every function. */
export function writeCache(
  bundle: string,
  compile: (source: string, filename: string) => Script,
): void {
  const cache = compile(readFileSync(bundle, "utf8"), basename(bundle)).createCachedData();
  const sum = new Uint8Array(Uint32Array.of(crc32(cache)).buffer);
  const partial = `${cachePath(bundle)}.${process.pid}`;
  writeFileSync(partial, Buffer.concat([sum, cache]), { mode: 0o644, flag: "wx" });
  renameSync(partial, cachePath(bundle));
}

function cachePath(bundle: string): string {
  return `${bundle}.${process.version}-${process.arch}.cache`;
}
