// Reads the log of one run.

import { lastStep } from "../../insn/blocks";
import { decodeCall, type RecordedCall } from "../../insn/call-record";
import { EXIT } from "../../insn/effects";
import type { SourceLine } from "../../insn/source";
import { helperOf } from "../../spec/calls";
import { BLOCK_RECORD_BYTES, type Site } from "./instrument";

/** One call of a function. A tail call starts another, for the same caller. */
export interface Frame {
  readonly caller: Frame | undefined;
  /** A helper has called it, and gets its result. */
  readonly isCallback: boolean;
  /** The one that made the tail call. */
  readonly replaced?: Frame | undefined;
}

/** One run of a block. */
export interface Visit {
  readonly site: Site;
  readonly frame: Frame;
}

export type PathEntry = Visit | { readonly site: Site; readonly call: RecordedCall };

/** The blocks and the calls, in order. A call comes once it has returned, so a tail call only if it fails. */
export function readPath(log: Buffer, sites: readonly Site[]): PathEntry[] {
  const path: PathEntry[] = [];
  let frame: Frame | undefined;
  let last: Site | undefined;
  for (let at = 0; at < log.length; ) {
    const site = sites[log.readUInt32LE(at)] as Site;
    const ending = last && lastStep(last.block).instruction;
    // A function that starts right after another has ended is a callback's next round.
    const isCallback = ending?.code === EXIT || (!!ending && helperOf(ending) !== undefined);
    if (ending?.code === EXIT) frame = frame?.caller;
    // A timer's callback runs by itself.
    if (last && !frame) break;
    if (site.call) {
      const { helper, capture, hasResult } = site.call;
      const [call, length] = decodeCall(log.subarray(at), helper, capture);
      path.push({ site, call: hasResult ? call : { ...call, result: undefined } });
      [at, last] = [at + length, site];
      continue;
    }
    const isLoop = ending?.code !== EXIT && last?.block.successors.includes(site.block);
    if (site.block.start === site.within.start && !isLoop) {
      const isTailCall = last && site.block.start === 0;
      frame = isTailCall ? { ...(frame as Frame), replaced: frame } : { caller: frame, isCallback };
    }
    path.push({ site, frame: frame as Frame });
    [at, last] = [at + BLOCK_RECORD_BYTES, site];
  }
  return path;
}

/** The line from which an instruction of a site's function was compiled. */
export function lineAt({ lines, within }: Site, index: number): SourceLine | undefined {
  for (let at = index; at >= within.start; at--) if (lines.has(at)) return lines.get(at);
  return undefined;
}
