// The static linker, skeletons, minimal BTF and TypeScript bindings.

export type { KernelFacts } from "./light/plan";
export { generateLightSkeleton, type LightSkeletonOptions } from "./light/skeleton";
export { LinkerError } from "./link/errors";
export { linkObjects, type ObjectFile } from "./link/link";
export { MinimalBtf, NoBtfExtError } from "./minimal-btf";
export type { SignatureScheme } from "./signing/forms";
export { Signer } from "./signing/signer";
export { identifier } from "./skeleton/outline";
export { generateSkeleton } from "./skeleton/skeleton";
export { generateSubskeleton } from "./skeleton/subskeleton";
export { generateTypeScript } from "./typescript";
