// Presses a download button as soon as it is there: the visitor has already asked for its file.
const pressed = (window.fsscPressed ??= new Set());

export default ({ data: { all: [data] } }) => {
  const timer = setInterval(() => {
    const button = document.querySelector(`.st-key-${data.key} button`);
    if (!button) return;
    clearInterval(timer);
    if (!pressed.has(data.key)) button.click();
    pressed.add(data.key);
  }, 30);
  return () => clearInterval(timer);
};
