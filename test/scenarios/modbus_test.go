package scenarios

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net"
	"slices"

	"instrument-bridge/internal/model/plan"
	"instrument-bridge/internal/model/point"
)

// modbusClient finds a point's holding registers in the plan, as its programmer would in an export.
type modbusClient struct {
	conn    net.Conn
	gateway *gateway
}

var exceptions = map[byte]string{1: notAllowed, 2: notWritable, 3: outOfRange, 4: refused, 6: queueFull, 0x0A: portMissing, 0x0B: noAnswer}

func (c *modbusClient) place(it item) (*plan.Placement, error) {
	for _, p := range c.gateway.plan.Load().Spaces[0].Placements {
		if p.Device.Name == it.device && p.Point.Name == it.point.Name && p.Table == plan.Holding && !p.Quality {
			return p, nil
		}
	}
	return nil, fmt.Errorf("%s has no holding register", it.name())
}

func (c *modbusClient) exchange(pdu []byte) ([]byte, error) {
	if _, err := c.conn.Write(append([]byte{0, 1, 0, 0, 0, byte(1 + len(pdu)), 255}, pdu...)); err != nil {
		return nil, err
	}
	header := make([]byte, 7)
	if _, err := io.ReadFull(c.conn, header); err != nil {
		return nil, err
	}
	reply := make([]byte, header[5]-1)
	_, err := io.ReadFull(c.conn, reply)
	return reply, err
}

// write uses function 6 for one register, and else 16. In a standard block it writes 0 between the items.
func (c *modbusClient) write(items []item) ([]string, error) {
	registers := map[int][]byte{}
	first := math.MaxInt
	for _, it := range items {
		p, err := c.place(it)
		if err != nil || it.call {
			return nil, errors.Join(err, fmt.Errorf("%s cannot be written that way over Modbus", it.name()))
		}
		for i, word := range slices.Collect(slices.Chunk(encode(p, it.number), 2)) {
			if it.half == "" || it.half == []string{"high", "low"}[i] {
				registers[int(p.Address)+i], first = word, min(first, int(p.Address)+i)
			}
		}
	}
	for at := first; at < slices.Max(slices.Collect(maps.Keys(registers))); at++ {
		switch {
		case registers[at] != nil:
		case c.gateway.plan.Load().Spaces[0].Reserved == nil:
			return nil, fmt.Errorf("one request cannot leave out register %d", at)
		default:
			registers[at] = []byte{0, 0}
		}
	}
	pdu := []byte{6, byte(first >> 8), byte(first)}
	if n := len(registers); n > 1 {
		pdu = append([]byte{16}, pdu[1], pdu[2], 0, byte(n), byte(2*n))
	}
	for i := range len(registers) {
		pdu = append(pdu, registers[first+i]...)
	}
	reply, err := c.exchange(pdu)
	switch {
	case err != nil:
		return nil, err
	case reply[0]&0x80 != 0:
		return []string{exceptions[reply[1]]}, nil
	}
	return []string{done}, nil
}

func encode(p *plan.Placement, number float64) []byte {
	if p.Type == point.Float32 {
		return binary.BigEndian.AppendUint32(nil, math.Float32bits(float32(number)))
	}
	return binary.BigEndian.AppendUint64(nil, uint64(int64(number)))[8-2*p.Size:]
}

// read knows floats and unsigned numbers.
func (c *modbusClient) read(it item) (string, error) {
	p, err := c.place(it)
	if err != nil {
		return "", err
	}
	reply, err := c.exchange([]byte{3, byte(p.Address >> 8), byte(p.Address), 0, byte(p.Size)})
	if err != nil || reply[0] != 3 {
		return "", errors.Join(err, fmt.Errorf("the reply is % x", reply))
	}
	bits := binary.BigEndian.Uint64(append(make([]byte, 8-2*p.Size), reply[2:]...))
	number := float64(bits)
	if p.Type == point.Float32 {
		number = float64(math.Float32frombits(uint32(bits)))
	}
	if math.IsNaN(number) || bits == 1<<(16*p.Size)-1 {
		return noValue, nil
	}
	return show(number), nil
}
