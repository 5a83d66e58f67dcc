// Keeps the view in the address bar. Streamlit's own way would add a step of the Back button for every slider move.
export default ({ data: { all: [data] } }) => {
  try {
    history.replaceState(history.state, "", `${location.pathname}?${new URLSearchParams(data.parameters)}`);
  } catch {
    // Safari refuses a long burst of changes. The next one puts the address right.
  }
};
