import { FormatError } from "../base/errors";
import { parseCInteger } from "../text/numbers";
import type { KprobeTarget, TracepointTarget, UprobeTarget, UsdtTarget } from "./targets";

// These forms are the same after `SEC("kprobe/` and on the command line.

/** `FUNC[+OFFSET]` */
export function parseKprobe(text: string, onReturn: boolean): KprobeTarget {
  const { name, offset } = splitOffset(text);
  if (!/^[\w.*?]+$/.test(name)) throw malformed(text, "FUNC[+OFFSET]");
  return { kind: "kprobe", symbol: name, offset, onReturn };
}

/** `FILE:SYMBOL[+OFFSET]`, or `FILE:OFFSET` */
export function parseUprobe(text: string, onReturn: boolean): UprobeTarget {
  const [, file, place] = /^([^:]+):(.+)$/s.exec(text) ?? [];
  if (!file || !place) throw malformed(text, "FILE:SYMBOL[+OFFSET]");
  const inFile = parseOffset(place);
  if (inFile !== undefined) return { kind: "uprobe", file, offset: inFile, onReturn };
  const { name, offset } = splitOffset(place);
  return { kind: "uprobe", file, symbol: name, offset, onReturn };
}

/** `FILE:PROVIDER:NAME` */
export function parseUsdt(text: string): UsdtTarget {
  const [, file, provider, name] = /^(.+):([^:]+):([^:]+)$/s.exec(text) ?? [];
  if (!file || !provider || !name) throw malformed(text, "FILE:PROVIDER:NAME");
  return { kind: "usdt", file, provider, name };
}

/** `CATEGORY/NAME`, or as perf and tracefs write it, `CATEGORY:NAME` */
export function parseTracepoint(text: string): TracepointTarget {
  const [, category, name] = /^([^/:]+)[/:](.+)$/s.exec(text) ?? [];
  if (!category || !name) throw malformed(text, "CATEGORY/NAME");
  return { kind: "tracepoint", category, name };
}

function splitOffset(text: string): { name: string; offset: number | undefined } {
  const plus = text.lastIndexOf("+");
  const offset = plus > 0 ? parseOffset(text.slice(plus + 1)) : undefined;
  return { name: offset === undefined ? text : text.slice(0, plus), offset };
}

function parseOffset(text: string): number | undefined {
  const offset = Number(parseCInteger(text));
  return Number.isSafeInteger(offset) && offset >= 0 ? offset : undefined;
}

function malformed(text: string, form: string): FormatError {
  return new FormatError(`can't parse ${text} as ${form}`);
}
