package childcaddy

// PID identifies the process that was last started.
func (c *Caddy) PID() int { return c.process.Pid }
