"""From text to full-context labels, and the questions that go with them."""
