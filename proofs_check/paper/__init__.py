"""The paper's claims. Only this part imports `algorithms`."""
