import "../controls/display/theme.css";
import "../controls/display/elements.css";
import "./styles/shell.css";
import "./styles/forms.css";
import "./styles/devices.css";
import "./styles/account.css";
import "../controls/index.ts";
import "./shell.ts";
import { applyTheme, chosenTheme } from "./theme.ts";

applyTheme(chosenTheme());
