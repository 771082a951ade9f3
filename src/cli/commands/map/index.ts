import type { Commands } from "../../command";
import clear from "./clear";
import count from "./count";
import create from "./create";
import remove from "./delete";
import dequeue from "./dequeue";
import diff from "./diff";
import dump from "./dump";
import enqueue from "./enqueue";
import eventPipe from "./event-pipe";
import freeze from "./freeze";
import getnext from "./getnext";
import lookup from "./lookup";
import peek from "./peek";
import pin from "./pin";
import pop from "./pop";
import push from "./push";
import restore from "./restore";
import save from "./save";
import show from "./show";
import update from "./update";
import watch from "./watch";
import why from "./why";

export default {
  "map clear": clear,
  "map count": count,
  "map create": create,
  "map delete": remove,
  "map dequeue": dequeue,
  "map diff": diff,
  "map dump": dump,
  "map enqueue": enqueue,
  "map event_pipe": eventPipe,
  "map freeze": freeze,
  "map getnext": getnext,
  "map lookup": lookup,
  "map peek": peek,
  "map pin": pin,
  "map pop": pop,
  "map push": push,
  "map restore": restore,
  "map save": save,
  "map show": show,
  "map update": update,
  "map watch": watch,
  "map why": why,
} satisfies Commands;
