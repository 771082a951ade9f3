import type { SourceMap } from "node:module";
import { readSourceMap } from "./source-map-file";

/** The end of a frame: `at name (FILE:LINE:COLUMN)`, or `at FILE:LINE:COLUMN`. */
const PLACE = /(?<=^ +at (?:[^(\n]*\()?)([^(\n]+):(\d+):(\d+)(?=\)?$)/gm;

/** A stack trace with TypeScript files and lines in place of the positions in a bundle. */
export function sourceStack(stack: string): string {
  // Only an internal error needs this module, so other runs do not load it.
  const { SourceMap }: typeof import("node:module") = require("node:module");
  const maps = new Map<string, SourceMap | undefined>();
  return stack.replace(PLACE, (place, file: string, line: string, column: string) => {
    if (!maps.has(file)) {
      const text = readSourceMap(file);
      maps.set(file, text === undefined ? undefined : new SourceMap(JSON.parse(text)));
    }
    const entry = maps.get(file)?.findEntry(Number(line) - 1, Number(column) - 1);
    if (!entry || !("originalSource" in entry)) return place;
    const { originalSource, originalLine, originalColumn } = entry;
    return `${originalSource.replace(/^(\.\.\/)+/, "")}:${originalLine + 1}:${originalColumn + 1}`;
  });
}
