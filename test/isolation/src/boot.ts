import { fromWorker } from "./settings.ts";

fromWorker.isSet = true;
