import type { SourcePlace } from "../object/diagnosis/types";

/** Something that keeps a program from being loaded or attached. */
export type Obstacle = {
  readonly kind: "feature" | "map" | "target" | "relocation" | "extern" | "license";
  readonly message: string;
  /** The upstream Linux that brought what is missing. */
  readonly since?: string | undefined;
  /** A version table has decided, since the kernel's own facts could not. */
  readonly by_version?: true | undefined;
  readonly source?: SourcePlace | undefined;
};

/** An obstacle with its instruction in place of its source. A doubt is one that the facts cannot settle. */
export type Finding = Omit<Obstacle, "source"> & {
  readonly index?: number | undefined;
  readonly isDoubt?: boolean;
};
