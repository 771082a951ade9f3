import { type Feature, kfuncVersion, landmarks, versionRank } from "./features";
import type { KernelProfile } from "./profile";

export interface Lack {
  readonly message: string;
  readonly since: string | undefined;
  /** The kernel's own facts could not tell, so a backport would make it false. */
  readonly isByVersion: boolean;
  /** The kernel is new enough. */
  readonly isLeftOut?: boolean;
}

const ranges = new WeakMap<KernelProfile, { oldest: number; newest: number }>();

/** The versions that a kernel can be of. Without a release, it is older than the first landmark that it lacks. */
export function versionRange(kernel: KernelProfile): { oldest: number; newest: number } {
  if (kernel.release)
    return { oldest: versionRank(kernel.release), newest: versionRank(kernel.release) };
  const known = ranges.get(kernel);
  if (known) return known;
  const ranked = landmarks().map((it) => ({
    rank: versionRank(it.since ?? ""),
    isIn: it.isIn(kernel.btf),
  }));
  const newest = Math.min(...ranked.flatMap((it) => (it.isIn === false ? it.rank - 1 : [])));
  const range = {
    oldest: Math.max(0, ...ranked.flatMap((it) => (it.isIn && it.rank <= newest ? it.rank : []))),
    newest,
  };
  ranges.set(kernel, range);
  return range;
}

/** Adds the version to the words of a relocation that has found no kfunc. */
export function dated(
  message: string,
  kernel: KernelProfile | undefined,
): { message: string; since: string | undefined } {
  const since = kfuncVersion(/^the kfunc (\w+) does not exist/.exec(message)?.[1] ?? "");
  const isOlder = since && kernel && versionRange(kernel).newest < versionRank(since);
  return isOlder
    ? { message: `${message}; the first of its kind came with Linux ${since}`, since }
    : { message, since: undefined };
}

/** Undefined if the kernel has the feature, or may have it. */
export function lackOf(feature: Feature, kernel: KernelProfile): Lack | undefined {
  const { name, since, lackedUpTo } = feature;
  if (lackedUpTo && versionRange(kernel).oldest <= versionRank(lackedUpTo))
    return {
      message: `by its version, this kernel lacks ${name}, as upstream Linux ${lackedUpTo} still does`,
      since,
      isByVersion: true,
    };
  const isIn = feature.isIn(kernel.btf);
  const isOlder = (): boolean =>
    since !== undefined && versionRange(kernel).newest < versionRank(since);
  if (isIn || (isIn === undefined && !isOlder())) return undefined;
  if (isIn === undefined)
    return {
      message: `by its version, this kernel lacks ${name}, which came with Linux ${since}`,
      since,
      isByVersion: true,
    };
  const isLeftOut = since !== undefined && versionRange(kernel).oldest >= versionRank(since);
  const history =
    since === undefined
      ? ""
      : isLeftOut
        ? ", which its configuration leaves out"
        : `, which came with Linux ${since}`;
  return { message: `this kernel lacks ${name}${history}`, since, isByVersion: false, isLeftOut };
}
