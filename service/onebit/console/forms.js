// What the forms share.

import { setText } from "./dom.js";
import { attempt } from "./tasks.js";

/** Show each `data-when="name: value value"` only while that field has one of the values. */
export function revealByChoice(form) {
  const update = () => {
    for (const part of form.querySelectorAll("[data-when]")) {
      const [name, values] = part.dataset.when.split(": ");
      // A disabled field is neither validated nor submitted.
      part.hidden = part.disabled = !values.split(" ").includes(form.elements[name].value);
      // A choice that no longer applies gives way to the first, on which later parts may depend.
      if (part.disabled && part.selected) part.parentElement.selectedIndex = 0;
    }
  };
  form.addEventListener("change", update);
  // A browser cannot point at an invalid field that is folded away.
  form.addEventListener("invalid", ({ target }) => unfold(target), true);
  update();
}

/** Set the form's `matrix_kind`, on which its methods and their options depend. */
export function describeMatrixTo(form, matrix) {
  const kinds = ["antennas", "field", "examples", "nonnegative"];
  form.elements.matrix_kind.value = kinds.find((name) => matrix?.[name]) ?? "sparse";
  form.dispatchEvent(new Event("change"));
}

/** Send a dialog's form with `submit(fields)`, and close it unless that fails. Gives its opener. */
export function dialogForm(form, submit) {
  const [dialog, notice] = [form.closest("dialog"), form.querySelector(".notice")];
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    const error = await attempt(notice, () => submit(filledFields(form)));
    form.ariaBusy = null;
    markInvalid(form, notice, error);
    if (error) notice.scrollIntoView({ block: "nearest" });
    else dialog.close();
  });
  return () => {
    setText(notice, "");
    markInvalid(form, notice, null);
    dialog.showModal();
  };
}

/** The fields that are enabled and filled in, with numbers as numbers. */
export function filledFields(form) {
  const fields = {};
  for (const [name, value] of new FormData(form)) {
    if (value === "" || value.name === "") continue;
    // Fields that are never enabled together may share a name.
    const { type } = form.querySelector(`[name="${name}"]`);
    fields[name] = type === "number" ? Number(value) : value;
  }
  return fields;
}

/** Mark the field that `error` blames, and no other, and call it by its label in `notice`. */
export function markInvalid(form, notice, error) {
  for (const field of form.elements) {
    if (field.name && field.name === error?.field && !field.matches(":disabled")) {
      field.setAttribute("aria-invalid", "true");
      unfold(field);
      const label = field.ariaLabel ?? field.labels[0]?.firstChild.textContent.trim();
      if (error.reason && label) setText(notice, `${label}: ${error.reason}`);
    } else {
      field.removeAttribute("aria-invalid");
    }
  }
}

function unfold(field) {
  field.closest("details")?.setAttribute("open", "");
}
