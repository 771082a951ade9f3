import { u32Bytes } from "../../base/bytes";
import { type ExactPath, pathBytes } from "../../base/exact-path";
import { printable } from "../../text/printable";
import { keyOf, type MapSlot, type ObjectReference } from "../machine/model";
import type { ReferenceGraph } from "./references";

/** The shell commands that make an object go: they stop its processes, unload programs and remove pins. */
export function releaseCommand(graph: ReferenceGraph, object: ObjectReference): string {
  const pids = new Set<number>();
  const changes = new Set<string>();
  const visited = new Set<string>();
  /** Gives whether anything but a process keeps the object. */
  const visit = (held: ObjectReference): boolean => {
    if (visited.has(keyOf(held))) return false;
    visited.add(keyOf(held));
    let lasts = false;
    for (const it of graph.to(held)) {
      const site = it.kind === "attachment" ? it.attachment.site : undefined;
      const process = it.kind === "process" ? it.process : site?.kind === "perf" && site.process;
      if (process) pids.add(process.pid);
      else if (it.kind === "runs" || it.kind === "uses") lasts = visit(it.by) || lasts;
      else lasts = true;
      if (held.kind !== "map") continue;
      if (it.kind === "pin") changes.add(`rm ${pathWord(it.pin)}`);
      if (it.kind === "slot")
        changes.add(`tsbpf map delete id ${it.by.id} key ${keyWords(graph, it.slot)}`);
    }
    if (held.kind === "program" && lasts) changes.add(`tsbpf prog unload id ${held.id}`);
    return lasts;
  };
  visit(object);
  // The first process holds programs for systemd's units, and ending it would end the machine.
  if (pids.has(1) || pids.size + changes.size === 0) return whyCommand(object);
  const stops = pids.size > 0 ? [`kill ${[...pids].join(" ")}`] : [];
  const waits = changes.size > 0 ? Array.from(pids, (pid) => `tail --pid=${pid} -f /dev/null`) : [];
  return [...stops, ...waits, ...changes].join(" && ");
}

function whyCommand({ kind, id }: ObjectReference): string {
  return `tsbpf ${kind === "map" ? kind : "prog"} why id ${id}`;
}

function keyWords(graph: ReferenceGraph, { mapId, slot }: MapSlot): string {
  if (graph.maps.get(mapId)?.keySize === 4) return u32Bytes(Number(slot) >>> 0).join(" ");
  return `hex ${slot.replace(/[^\da-f]/g, "").replace(/..(?!$)/g, "$& ")}`;
}

/** Someone else's text as one word of a shell's command line, safe to print and to paste. */
export function shellWord(text: string): string {
  if (/^[\w./:@%+=,][\w./:@%+=,-]*$/.test(text)) return text;
  if (printable(text) === text) return `'${text.replaceAll("'", "'\\''")}'`;
  return escapedWord(Buffer.from(text));
}

export function pathWord(path: ExactPath): string {
  return path.pathHex === undefined ? shellWord(path.path) : escapedWord(pathBytes(path));
}

function escapedWord(bytes: Buffer): string {
  const escaped = (char: string): string => `\\x${Buffer.from(char, "latin1").toString("hex")}`;
  return `$'${bytes.toString("latin1").replace(/[^\w./ -]/g, escaped)}'`;
}
