import { definedMembers } from "../../base/records";
import { workloadText } from "../../host/process/workload";
import type { Change } from "./change";

const MOST_ROWS = 10_000;

export type ChangeCount = {
  /** A process's name with its pod or service, but no pid; a program with its line; `LRU`; or `unknown`. */
  readonly author: string;
  readonly object?: string | undefined;
  readonly operation: string;
  readonly result: string;
  readonly calls: number;
};

/** `map policy(12)` */
export function changedObjectText({ kind, id, name }: NonNullable<Change["object"]>): string {
  return `${kind} ${name}${id ? `(${id})` : ""}`.trimEnd();
}

export function authorText({ process, program, operation }: Change, withPid: boolean): string {
  if (process)
    return [`${process.comm}${withPid ? `(${process.pid})` : ""}`, workloadText(process)]
      .filter(Boolean)
      .join(", ");
  if (!program) return operation === "lru_evict" ? "LRU" : "unknown";
  const line = program.file ? ` ${program.file.split("/").at(-1)}:${program.line}` : "";
  return program.id ? `prog ${program.program}(${program.id})${line}` : "a program that has gone";
}

/**
 * Counts changes by author, object, operation and result. Past 10,000 rows, new authors and objects are `other`.
 * @throws Nothing.
 * @kernel none
 */
export class ChangeCounts {
  private readonly rows = new Map<string, ChangeCount>();

  add(change: Change): void {
    const { object, operation, result } = change;
    let row = {
      author: authorText(change, false),
      object: object && changedObjectText(object),
      operation,
      result,
    };
    if (this.rows.size >= MOST_ROWS && !this.rows.has(JSON.stringify(row)))
      row = { ...row, author: "other", object: "other" };
    const key = JSON.stringify(row);
    this.rows.set(key, definedMembers(row, { calls: (this.rows.get(key)?.calls ?? 0) + 1 }));
  }

  /** The commonest first. */
  read(): ChangeCount[] {
    return [...this.rows.values()].sort((a, b) => b.calls - a.calls);
  }
}
