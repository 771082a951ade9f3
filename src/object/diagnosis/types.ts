export type RefusalKind =
  | "null_check"
  | "not_a_pointer"
  | "packet_bounds"
  | "map_value_bounds"
  | "memory_bounds"
  | "stack_bounds"
  | "unbounded_index"
  | "negative_index"
  | "uninitialised_stack"
  | "reference_leak"
  | "lock_leak"
  | "endless_loop"
  | "stack_size"
  | "too_complex"
  | "helper_not_allowed"
  | "kfunc_not_allowed"
  | "gpl_only"
  | "return_value"
  | "context_access"
  | "read_only"
  | "alignment"
  | "unset_value"
  | "argument"
  | "dynptr"
  | "iterator"
  | "timer"
  | "lock"
  | "untrusted_pointer"
  | "sleepable"
  | "callback"
  | "global_function"
  | "missing_feature"
  | "relocation"
  | "unknown";

/** Where an instruction came from. Without line records there are only `function` and `instruction`. */
export type SourcePlace = {
  /** The function that has the instruction. An inlined one counts as its caller. */
  readonly function: string;
  readonly instruction: number;
  readonly file?: string;
  readonly line?: number;
  /** From 1, in bytes; 0 if unknown. */
  readonly column?: number;
  /** The line, with its indentation. Empty if neither the BTF nor the file has it. */
  readonly text?: string;
};

/** A source line, and how often the verifier came to one of its instructions. */
export type Hotspot = SourcePlace & { readonly visits: number };

export type StackFrame = { readonly function: string; readonly bytes: number };

/** Why the verifier refused a program, in the terms of its source. */
export type Diagnosis = {
  readonly kind: RefusalKind;
  /** What is wrong. For the kind `unknown`, it is the complaint. */
  readonly message: string;
  /** The verifier's own words. */
  readonly complaint: string;
  /** The failing line, and in `excerpt` those of its neighbours that the file or the BTF has. */
  readonly source?:
    | (SourcePlace & {
        readonly excerpt: readonly { readonly line: number; readonly text: string }[];
      })
    | undefined;
  /** Where the offending value came from; `note` says how. */
  readonly origin?: (SourcePlace & { readonly note: string }) | undefined;
  /** For a leak: the last branch on the way to the exit. */
  readonly branch?: SourcePlace | undefined;
  /** The calls that led to `source`, the outermost first. */
  readonly calls: readonly SourcePlace[];
  /** For `stack_size`: the chain of calls that needs most. */
  readonly frames?: readonly StackFrame[] | undefined;
  /** For `too_complex`: the lines that cost most. */
  readonly hotspots?: readonly Hotspot[] | undefined;
  /** One sentence on how to fix it. There is none for the kind `unknown`. */
  readonly hint?: string | undefined;
};
