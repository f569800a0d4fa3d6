const form = document.querySelector("form");
const submit = form.querySelector("button");
const notice = document.querySelector("[role=alert]");
let socket;

function send(command) {
  notice.textContent = "";
  socket.send(JSON.stringify(command));
}

function button(label, command) {
  return Object.assign(document.createElement("button"), { textContent: label, onclick: () => send(command) });
}

function row([id, { purpose, amount, stage, note }]) {
  const item = document.createElement("li");
  item.append(`${purpose}, ${amount}: ${stage}${note ? ` (${note})` : ""}`);
  if (stage === "awaiting approval") {
    item.append(button("Approve", { type: "approve", id }), button("Reject", { type: "reject", id }));
  }
  return item;
}

function connect() {
  socket = new WebSocket("/agents/expense-desk/main");
  socket.onopen = () => {
    submit.disabled = false;
    notice.textContent = "";
  };
  socket.onmessage = ({ data }) => {
    const { type, text, state } = JSON.parse(data);
    if (type === "error") notice.textContent = text;
    if (state) document.querySelector("ul").replaceChildren(...Object.entries(state.expenses).map(row));
  };
  socket.onclose = () => {
    submit.disabled = true;
    notice.textContent = "Reconnecting…";
    setTimeout(connect, 1000);
  };
}

form.onsubmit = (event) => {
  event.preventDefault();
  send({ type: "submit", expense: { purpose: form.purpose.value, amount: form.amount.valueAsNumber } });
};

connect();
