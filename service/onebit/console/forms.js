// What the forms share.

/** Show each `data-when="name: value value"` only while that field has one of the values. */
export function revealByChoice(form) {
  const update = () => {
    for (const part of form.querySelectorAll("[data-when]")) {
      const [name, values] = part.dataset.when.split(": ");
      // A disabled field is neither validated nor submitted.
      part.hidden = part.disabled = !values.split(" ").includes(form.elements[name].value);
    }
  };
  form.addEventListener("change", update);
  // A browser cannot point at an invalid field that is folded away.
  form.addEventListener("invalid", ({ target }) => unfold(target), true);
  update();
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

/** Mark the field that `error` blames, and no other. */
export function markInvalid(form, error) {
  for (const field of form.elements) {
    if (field.name && field.name === error?.field) {
      field.setAttribute("aria-invalid", "true");
      unfold(field);
    } else {
      field.removeAttribute("aria-invalid");
    }
  }
}

function unfold(field) {
  field.closest("details")?.setAttribute("open", "");
}
