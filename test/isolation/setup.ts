import { fromSetupFile } from "./src/settings.ts";

fromSetupFile.isSet = true;
