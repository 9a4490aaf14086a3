// The fields that take a quantity. Each is plain text, since a browser drops from a number field
// whatever it does not expect. Only the server reads the text, and it says how.

const DECIMAL_MARK = (1.5).toLocaleString(navigator.language).includes(",") ? "," : ".";

// What goes with any typed text.
export const typing = { decimal_mark: DECIMAL_MARK };

export async function showReading(input) {
  const { value: text, dataset: { field } } = input, output = document.querySelector(`output[for="${input.id}"]`);
  output.textContent = "";
  const answer = await fetch(`api/reading/${field}?${new URLSearchParams({ text, ...typing })}`)
    .then((response) => response.json()).catch(() => ({}));
  if (input.value !== text || input.dataset.field !== field) return;
  output.textContent = answer.error ? "not understood" : answer.reading ? `= ${answer.reading}` : "";
  output.title = answer.error ? `${answer.error}; ${answer.remedy}` : "";
  input.setAttribute("aria-invalid", Boolean(answer.error));
}

export function setNumber(input, number) {
  const text = String(Number(number.toPrecision(9))).replace(".", DECIMAL_MARK);
  if (input.value === text) return;
  input.value = text;
  showReading(input);
}

for (const input of document.querySelectorAll("input[data-field]")) {
  Object.assign(input, { autocomplete: "off", autocapitalize: "off", spellcheck: false });
  input.setAttribute("autocorrect", "off");
  input.addEventListener("input", () => showReading(input));
  if (input.value) showReading(input);
}
