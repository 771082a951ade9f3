import { ifPossible } from "../../base/errors";
import { Btf } from "../../btf/btf";
import { BTF_FEATURES, downgradeBtf, sampleBtf } from "../../relocate/downgrade-btf";
import type { Fd } from "../../sys/fd";
import { LoadError, step } from "../errors";
import type { ObjectFactory } from "./factory";
import { accepts } from "./feature-probes";

/** Loads an object's BTF: as it is, or else without what this kernel proves not to know. */
export function loadObjectBtf(bytes: Buffer, factory: ObjectFactory): Fd {
  const asItIs = ifPossible(() => factory.btf(bytes));
  if (asItIs) return asItIs;

  const missing = BTF_FEATURES.filter((feature) => !accepts(() => factory.btf(sampleBtf(feature))));
  const log = { level: 1, text: "" };
  try {
    return step("load the object's BTF", () =>
      factory.btf(downgradeBtf(new Btf(bytes), missing), log),
    );
  } catch (error) {
    if (error instanceof LoadError && log.text.trim())
      error.message += `: ${complaintIn(log.text)}`;
    throw error;
  }
}

/** The log ends with the type that the kernel refuses, perhaps one of its members, and the reason. */
function complaintIn(log: string): string {
  const lines = log.trim().split("\n");
  const last = (lines.at(-1) ?? "").trim();
  const [, kind, name] =
    /^\[\d+\] (\w+) (\S+)/.exec(lines.findLast((it) => /^\[\d+\] /.test(it)) ?? "") ?? [];
  const reason = last
    .replace(/^\[\d+\] \w+ \S+|\b\w+=\S+/g, "")
    .replace(/\s+/g, " ")
    .trim();
  return kind ? `in ${kind.toLowerCase()} ${name}: ${reason}` : last;
}
