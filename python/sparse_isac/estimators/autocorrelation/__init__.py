"""The paper's virtual-resource method, in range and in time."""
