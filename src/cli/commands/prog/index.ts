import type { Commands } from "../../command";
import attach from "./attach";
import coverage from "./coverage";
import detach from "./detach";
import dump from "./dump";
import load from "./load";
import loadall from "./loadall";
import pin from "./pin";
import profile from "./profile";
import run from "./run";
import show from "./show";
import tracelog from "./tracelog";
import unload from "./unload";
import verify from "./verify";
import why from "./why";

export default {
  "prog attach": attach,
  "prog coverage": coverage,
  "prog detach": detach,
  "prog dump": dump,
  "prog load": load,
  "prog loadall": loadall,
  "prog pin": pin,
  "prog profile": profile,
  "prog run": run,
  "prog show": show,
  "prog tracelog": tracelog,
  "prog unload": unload,
  "prog verify": verify,
  "prog why": why,
} satisfies Commands;
