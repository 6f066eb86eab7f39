//go:build !amd64 || purego

package rangecoder

func code(p *Predictor, c *Coder, s *Symbol, value uint32, learn Learning) uint32 {
	return codePortable(p, c, s, value, learn)
}
