import type { JsonRecord } from "../../text";

export interface Column<R> {
  readonly title: string;
  /** Numbers are aligned to the right. Text is made printable. */
  cell(record: R): string | number | bigint | undefined;
}

/** How one kind of record is shown. The record itself is its JSON form, unless `json` says more. */
export interface View<R extends JsonRecord> {
  /** Whole lines, as bpftool prints them. Other people's text must pass through `printable`. */
  plain(record: R): string;
  json?(record: R): JsonRecord;
  /** For `--table`. */
  readonly columns: readonly Column<R>[];
}
