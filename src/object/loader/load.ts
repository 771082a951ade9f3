import { Warnings } from "../../base/warnings";
import { generateLoader, type Loader } from "../../gen/light/loader";
import { type DeferredProgram, type LoaderPlan, planLoader } from "../../gen/light/plan";
import { REFUSALS, signedContent } from "../../gen/signing/forms";
import type { Signer } from "../../gen/signing/signer";
import { Host, type HostOptions } from "../../host/host";
import { BpfMap } from "../../map/map";
import { Program } from "../../program/program";
import { Fd } from "../../sys/fd";
import { addCertificate, SESSION_KEYRING } from "../../sys/keyring";
import { missingCapabilityReason, withReasons } from "../../sys/refusal";
import { Resources } from "../../sys/resources";
import { systemError } from "../../sys/syscall";
import { EINVAL, EKEYREJECTED, ENOKEY } from "../../uapi/errno";
import type { AnyBindings, Bindings } from "../bindings";
import { diagnose } from "../diagnosis/diagnose";
import { LoadError, refusalReason, step } from "../errors";
import { LoadedObject } from "../load/load";
import type { BpfObject } from "../object";
import { Instance } from "../object";
import { explainRefusal } from "../refusal";
import { localKernelFacts } from "./facts";
import { installLoader, type LoaderOutcome, runLoaderProgram, type Signature } from "./run";
import { KEYRING_IDS, type Keyring, kernelSignatureForm, keyringFault } from "./signature";

export interface LoaderProgramOptions extends HostOptions {
  /** Signs the loader, in the form that the running kernel wants. */
  readonly signer?: Signer | undefined;
  /** Where the kernel looks for the signer's key. Without it, the certificate is added to the session keyring. */
  readonly keyring?: Keyring | undefined;
  /** Asks for the verifier's log of the last program: 1 for the path taken, 2 for every step, 4 for statistics. */
  readonly logLevel?: number;
  /** Hears of the last program, with the log that `logLevel` asked for. */
  onVerified?(program: string, log: string): void;
  /** Hears of what went wrong without stopping the load. */
  onWarning?(message: string): void;
}

const NEEDS = ["CAP_BPF", "CAP_PERFMON"] as const;
const LOG_FAILING_PATH = 1;
/** The helper that the kernel calls in place of an access that it cannot relocate. */
const CORE_POISON = "unknown#195896080";

/**
 * Loads an object as a light skeleton does: a loader program, which can be signed, makes the maps
 * and loads the programs from within the kernel. It is whole or not at all.
 * @throws RelocationError if the object needs what no loader program can do.
 * @throws VerifierError if the kernel refuses a program, and LoadError if the signature or anything else.
 * @kernel Linux 5.17, and 6.18 for a signature
 */
export function loadThroughLoader<B extends Bindings = AnyBindings>(
  object: BpfObject<B>,
  options: LoaderProgramOptions = {},
): Instance<B> {
  using host = new Host(options.host);
  const { logLevel = 0 } = options;
  const { all: warnings, add: onWarning } = new Warnings(options.onWarning);
  for (const warning of object.spec.warnings) onWarning(warning);
  const plan = planLoader(object.spec, localKernelFacts({ host, onWarning }));
  const { loader, signature } = prepare(plan, options);
  const run = (level: number): LoaderOutcome => runLoader(loader, signature, level);

  const outcome = run(logLevel);
  if (outcome.errno) {
    // A log slows the verifier down, so the failing path is asked for only after a failure.
    const logged = logLevel & LOG_FAILING_PATH ? outcome : run(logLevel | LOG_FAILING_PATH);
    if (logged.errno) throw failure(plan, loader, outcome, logged);
    return new Instance(object, adopt(plan, loader, logged), warnings);
  }
  const instance = new Instance(object, adopt(plan, loader, outcome), warnings);
  const last = plan.programs.at(-1);
  if (last) options.onVerified?.(last.spec.name, outcome.log);
  return instance;
}

function prepare(
  plan: LoaderPlan,
  { signer, keyring }: LoaderProgramOptions,
): { loader: Loader; signature?: Signature } {
  if (!signer) return { loader: generateLoader(plan) };
  const form = step("load a signed loader", kernelSignatureForm, NEEDS);
  const loader = generateLoader(plan, form);
  const bytes = signer.sign(signedContent(loader, form));
  if (keyring === undefined)
    step(
      "add the certificate to the session keyring",
      () => addCertificate(signer.certificate, SESSION_KEYRING),
      [],
    );
  const id = typeof keyring === "number" ? keyring : KEYRING_IDS[keyring ?? "session"];
  return { loader, signature: { bytes, form, keyring: id } };
}

/** Gives the outcome of a loader that the kernel has accepted, and throws if it has not. */
export function runLoader(
  loader: Loader,
  signature: Signature | undefined,
  logLevel = 0,
): LoaderOutcome {
  const whyInvalid = (): string | undefined =>
    missingCapabilityReason("CAP_PERFMON") ??
    (signature ? keyringFault(signature.keyring) : "loader programs need Linux 5.17");
  const reasons = {
    [ENOKEY]: REFUSALS.noKey,
    [EKEYREJECTED]: REFUSALS.changed,
    [EINVAL]: whyInvalid,
  };
  using program = step(
    "load the loader",
    () => withReasons(reasons, () => installLoader(loader, signature)),
    NEEDS,
  );
  return step("run the loader", () => runLoaderProgram(program, loader.context.size, logLevel));
}

function failure(
  { spec, programs }: LoaderPlan,
  { steps, context }: Loader,
  outcome: LoaderOutcome,
  logged: LoaderOutcome,
): LoadError {
  const stepOf = (it: LoaderOutcome): number => it.context.readUInt32LE(context.step);
  const failed = steps[stepOf(outcome) - 1];
  const cause = systemError("the loader program", outcome.errno);
  if (!failed) return new LoadError(REFUSALS.changed, { cause });
  const log = stepOf(logged) === stepOf(outcome) ? logged.log : "";
  const program = programs.find((it) => it.spec.name === failed.program);
  if (program) {
    const plan = withPoison(program, log);
    const diagnosis = diagnose(plan, spec, log, () => []);
    return explainRefusal(plan, spec, { cause, log, diagnosis, offloadDevice: undefined });
  }
  return new LoadError(`can't ${failed.action}: ${refusalReason(cause, NEEDS)}`, { cause });
}

function withPoison(program: DeferredProgram, log: string): DeferredProgram {
  if (!log.includes(CORE_POISON)) return program;
  const reason = "it uses a type or member that this kernel does not have";
  return {
    ...program,
    poisoned: new Map(program.coreRelocations.map(({ index }) => [index, reason])),
  };
}

function adopt(plan: LoaderPlan, { context }: Loader, outcome: LoaderOutcome): LoadedObject {
  const owner = new Resources();
  const fdAt = (offset: number): Fd => new Fd(outcome.context.readInt32LE(offset));
  const maps = plan.spec.maps.map((spec, index) => ({
    spec,
    map: owner.add(new BpfMap(fdAt(context.mapFd(index)))),
    reused: false,
    namedPin: undefined,
  }));
  const programs = plan.programs.map(({ spec, type, attachType }) => {
    const fd = fdAt(context.programFd(plan.spec.programs.indexOf(spec)));
    return { spec, program: owner.add(new Program(fd)), type, attachType };
  });
  return new LoadedObject(plan.spec, programs, maps, owner);
}
