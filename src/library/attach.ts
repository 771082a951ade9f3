import { attach as attachOnHost, type LinkSet } from "../attach/attach";
import type { LinkTarget } from "../attach/targets";
import type { Program } from "../handles/program";
import { Host } from "../host/host";

/** Attaches any loaded program with a link. If it fails, nothing is left attached. */
export function attach(program: Program, target: LinkTarget): LinkSet {
  using host = new Host();
  return attachOnHost(program, target, host);
}
