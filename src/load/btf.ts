import { Btf } from "../btf/btf";
import { ifPossible } from "../errors";
import { BTF_FEATURES, downgradeBtf, sampleBtf } from "../relocate/downgrade-btf";
import type { Fd } from "../sys/fd";
import type { Creator } from "./creator";
import { LoadError, step } from "./errors";
import { accepts } from "./features";

/** Loads an object's BTF: as it is, or else without what this kernel proves not to know. */
export function loadObjectBtf(bytes: Buffer, creator: Creator): Fd {
  const asItIs = ifPossible(() => creator.btf(bytes));
  if (asItIs) return asItIs;

  const missing = BTF_FEATURES.filter((feature) => !accepts(() => creator.btf(sampleBtf(feature))));
  const log = { level: 1, text: "" };
  try {
    return step("load the object's BTF", () =>
      creator.btf(downgradeBtf(new Btf(bytes), missing), log),
    );
  } catch (error) {
    const complaint = log.text.trim().split("\n").at(-1);
    if (error instanceof LoadError && complaint) error.message += `: ${complaint.trim()}`;
    throw error;
  }
}
