import { Host } from "../host/host";
import { attach as attachOnHost, type LinkSet } from "../link/attach";
import type { LinkTarget } from "../link/targets";
import type { Program } from "../program/program";

/** Attaches any loaded program with a link. If it fails, nothing is left attached. */
export function attach(program: Program, target: LinkTarget): LinkSet {
  using host = new Host();
  return attachOnHost(program, target, host);
}
